//go:build integration

package xmpp_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/xmpp"
)

func TestBoardsAndListing(t *testing.T) {
	onBoth(t, nil, nil, func(t *testing.T, srv *testservers.Server) {
		open := func(room transport.Room, keep int) (*xmpp.Transport, transport.Stream) {
			client, err := xmpp.New(srv.URL, options(srv))
			must(t, err)
			t.Cleanup(func() { _ = client.Close() })
			stream, err := client.Open(t.Context(), room, transport.Options{Create: true, Keep: keep})
			must(t, err)
			return client, stream
		}
		read := func(stream transport.Stream) (texts []string) {
			batch, err := stream.Next(t.Context())
			if must(t, err); !batch.Live {
				t.Error("a board is live from its first batch")
			}
			for _, e := range batch.Entries {
				texts = append(texts, string(e.Data))
			}
			return texts
		}

		writerClient, writer := open("claims-1", 16)
		var posted []string
		for i := range 40 {
			posted = append(posted, fmt.Sprint("claim ", i))
			must(t, writer.Publish(t.Context(), [][]byte{[]byte(posted[i])}))
		}
		if got := read(writer); !slices.Equal(got, posted) {
			t.Errorf("the writer reads %q", got)
		}
		must(t, writerClient.Close())
		_, reader := open("claims-1", 16)
		if got := read(reader); !slices.Equal(got, posted[len(posted)-16:]) {
			t.Errorf("a newcomer reads %q", got)
		}

		client, _ := open("room-1", 0)
		if _, err := client.Open(t.Context(), "claims-1", transport.Options{}); err == nil || !strings.Contains(err.Error(), "not archiving") {
			t.Errorf("a board should have no archive: %v", err)
		}
		// ejabberd leaves out a room that is slow to answer, as on a busy machine.
		shown := strings.HasSuffix(t.Name(), "ejabberd")
		for ctx := tt.Context(t); ; time.Sleep(50 * time.Millisecond) {
			rooms, err := client.Rooms(ctx)
			must(t, err)
			if slices.Contains(rooms, "room-1") == shown {
				break
			}
			if !shown {
				t.Fatalf("the owner is shown %q", rooms)
			}
		}
	})
}
