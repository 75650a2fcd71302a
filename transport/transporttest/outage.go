package transporttest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

// reopen opens a room as a Room does, trying again after errors that pass.
func reopen(ctx context.Context, tr transport.Transport, room transport.Room, from transport.Cursor) (transport.Stream, error) {
	for before := error(nil); ; {
		s, err := tr.Open(ctx, room, transport.Options{From: from})
		if err == nil || final(err) {
			return s, err
		}
		if ctx.Err() != nil {
			return nil, errors.Join(before, err)
		}
		before = err
		time.Sleep(20 * time.Millisecond)
	}
}

func sentDuringReconnect(t *testing.T, srv *testservers.Server) {
	room, away := NewRoom(), srv.Dial(t)
	alice, bob := Open(t, srv.Dial(t), room, create), Open(t, away, room, transport.Options{})
	want := Packets("alice", 300, 550)
	Publish(t, alice, want[:10]...)
	got := Read(t, bob, 10)
	_ = away.Close()
	Publish(t, alice, want[10:50]...)

	// Alice talks on while bob opens the room again and again, so that her
	// packets fall on each side of the joint between history and the present.
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx := Context(t)
	wg.Go(func() {
		for i := 50; i < len(want); i++ {
			if err := alice.Publish(ctx, want[i:i+1]); err != nil {
				t.Errorf("Publish: %v", err)
				return
			}
		}
	})
	back := srv.Dial(t)
	for len(got) < len(want) {
		last := len(got) - 1
		bob = Open(t, back, room, transport.Options{From: got[last].Cursor})
		got = append(got[:last], CatchUp(t, bob)...)
		got = append(got, Read(t, bob, min(10, len(want)-len(got)))...)
		_ = bob.Close()
	}
	Expect(t, got, want)
}

func restartDropsUs(t *testing.T, srv *testservers.Server) {
	tr, room := srv.Dial(t), NewRoom()
	s := Open(t, tr, room, create)
	want := Packets("alice", 4, 100)
	Publish(t, s, want[:3]...)
	from := Read(t, s, 3)[1].Cursor
	srv.Stop()
	ExpectError(t, Failure(t, s), nil, "")
	_, err := tr.Open(Context(t), room, transport.Options{From: from})
	ExpectError(t, err, nil, "") // It may have raced the end of the old connection.
	_, err = srv.Dial(t).Open(Context(t), room, transport.Options{From: from})
	ExpectError(t, err, nil, "cannot reach")
	srv.Start(t)

	s, err = reopen(Context(t), tr, room, from)
	if err != nil {
		t.Fatal(err)
	}
	Expect(t, CatchUp(t, s), want[1:3])
	Publish(t, s, want[3])
	Expect(t, Read(t, s, 1), want[3:])
}

// Converse has three members talk while upset disturbs the server. They
// reopen, resume and resend as a Room does. None may meet an error that a
// Room would act on, and each must end up having read the server's history.
func Converse(t *testing.T, srv *testservers.Server, upset func(transport.Room)) {
	room := NewRoom()
	_ = Open(t, srv.Dial(t), room, create).Close()
	ctx, cancel := context.WithCancel(Context(t))
	var talking, wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	over := make(chan struct{})
	members := make([]*member, 3)
	for i := range members {
		m := &member{name: fmt.Sprint("member", i), tr: srv.Dial(t), room: room, over: over, started: sync.OnceFunc(talking.Done)}
		members[i] = m
		talking.Add(1)
		wg.Go(func() {
			defer m.started()
			if err := m.run(ctx); err != nil {
				t.Errorf("%s: %v", m.name, err)
			}
		})
	}
	talking.Wait()
	upset(room)
	close(over)
	wg.Wait()
	if t.Failed() {
		return
	}

	s, err := reopen(ctx, srv.Dial(t), room, "")
	if err != nil {
		t.Fatal(err)
	}
	history := Data(CatchUp(t, s))
	for _, m := range members {
		Expect(t, m.read, history[:min(len(m.read), len(history))])
	}
}

// member sends one packet at a time, each after the echo of the last.
type member struct {
	name    string
	tr      transport.Transport
	room    transport.Room
	started func()          // called once the talk is under way
	over    <-chan struct{} // closed after the upset
	read    []transport.Entry
	echoed  int
	after   int // echoes since the upset
}

func (m *member) run(ctx context.Context) error {
	for {
		var from transport.Cursor
		if len(m.read) > 0 {
			from = m.read[len(m.read)-1].Cursor
		}
		s, err := reopen(ctx, m.tr, m.room, from)
		if err != nil {
			return err
		}
		err = m.talk(ctx, s, from != "")
		_ = s.Close()
		if err == nil || final(err) || ctx.Err() != nil {
			return err
		}
	}
}

func (m *member) talk(ctx context.Context, s transport.Stream, resumed bool) error {
	for m.after < 20 {
		packet := fmt.Appendf(nil, "%s %d", m.name, m.echoed)
		if err := s.Publish(ctx, [][]byte{packet}); err != nil {
			return err
		}
		for echoed := false; !echoed; {
			batch, err := s.Next(ctx)
			if err != nil {
				return err
			}
			for _, e := range batch.Entries {
				if resumed {
					if resumed = false; !bytes.Equal(e.Data, m.read[len(m.read)-1].Data) {
						return fmt.Errorf("%w: resumed at %q", transport.ErrNoCursor, e.Data)
					}
					continue
				}
				m.read = append(m.read, e)
				echoed = echoed || bytes.Equal(e.Data, packet)
			}
		}
		if m.echoed++; m.echoed == 20 {
			m.started()
		}
		select {
		case <-m.over:
			m.after++
		default:
		}
	}
	return nil
}
