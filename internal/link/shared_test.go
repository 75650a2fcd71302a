package link_test

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/transport"
)

type connection struct{ closed bool }

func (c *connection) Alive() bool { return !c.closed }
func (c *connection) Close()      { c.closed = true }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestOneLoginServesEveryone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var made []*connection
		s := link.NewShared("the server", func(context.Context) (*connection, error) {
			time.Sleep(time.Minute)
			made = append(made, &connection{})
			return made[len(made)-1], nil
		})
		hasty, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := s.Get(hasty); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatal(err)
		}
		for round := range 2 {
			var wg sync.WaitGroup
			for range 5 {
				wg.Go(func() {
					if c, err := s.Get(t.Context()); err != nil || c != made[round] {
						t.Errorf("round %d: %v, %v", round, c, err)
					}
				})
			}
			wg.Wait()
			made[0].Close()
		}
		s.Close()
		if _, err := s.Get(t.Context()); !errors.Is(err, net.ErrClosed) || len(made) != 2 || made[1].Alive() {
			t.Fatalf("after Close: %v, with connections %v", err, made)
		}
	})
}

func TestRejectedLoginsPause(t *testing.T) {
	file := filepath.Join(t.TempDir(), "password")
	must(t, os.WriteFile(file, []byte("stale"), 0o600))
	synctest.Test(t, func(t *testing.T) {
		var minutes []int
		start := time.Now()
		s := link.NewShared("the server", func(context.Context) (*connection, error) {
			minutes = append(minutes, int(time.Since(start).Minutes()))
			if password, _ := link.ReadSecret(file); password != "fresh" {
				return nil, link.Rejected(link.Refused("wrong password"))
			}
			return &connection{}, nil
		}, file)
		defer s.Close()
		for range 400 {
			if _, err := s.Get(t.Context()); !errors.Is(err, transport.ErrRefused) {
				t.Fatal(err)
			}
			time.Sleep(30 * time.Second)
		}
		if want := []int{0, 1, 3, 7, 15, 31, 63, 127, 191}; !slices.Equal(minutes, want) {
			t.Fatalf("logins at minutes %v, want %v", minutes, want)
		}
		must(t, os.WriteFile(file, []byte("fresh"), 0o600))
		_, err := s.Get(t.Context())
		must(t, err)
	})
}
