package streamtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/samepage-go/samepage/transport"
)

// Reopen opens a room as a Room does, trying again after errors that pass.
func Reopen(ctx context.Context, tr transport.Transport, room transport.Room, from transport.Cursor) (transport.Stream, error) {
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

// Converse has three members talk while upset disturbs the server. They
// reopen, resume and resend as a Room does. None may meet an error that a
// Room would act on, and each must end up having read the server's history.
func Converse(t T, dial func() transport.Transport, upset func(transport.Room)) {
	room := NewRoom()
	_ = Open(t, dial(), room, transport.Options{Create: true}).Close()
	ctx, cancel := context.WithCancel(Context(t))
	var talking, wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	over := make(chan struct{})
	members := make([]*member, 3)
	for i := range members {
		m := &member{name: fmt.Sprint("member", i), tr: dial(), room: room, over: over, started: sync.OnceFunc(talking.Done)}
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

	s, err := Reopen(ctx, dial(), room, "")
	if err != nil {
		t.Fatalf("Open: %v", err)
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
		s, err := Reopen(ctx, m.tr, m.room, from)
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
