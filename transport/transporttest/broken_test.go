package transporttest_test

import (
	"context"
	"errors"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/transporttest"
)

// flaw changes one thing about the example's transport.
type flaw struct {
	open    func(*memory, transport.Room, *transport.Options)
	refusal func(error) error
	publish func(context.Context, transport.Stream, [][]byte) error
	next    func(context.Context, transport.Stream) (transport.Batch, error)
}

type flawedTransport struct {
	flaw
	memory *memory
}

func (f flawedTransport) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	if f.open != nil {
		f.open(f.memory, room, &opts)
	}
	s, err := f.memory.Open(ctx, room, opts)
	if err != nil && f.refusal != nil {
		err = f.refusal(err)
	}
	return flawedStream{s, f.flaw}, err
}

type flawedStream struct {
	transport.Stream
	flaw
}

func (s flawedStream) Publish(ctx context.Context, packets [][]byte) error {
	if s.publish != nil {
		return s.publish(ctx, s.Stream, packets)
	}
	return s.Stream.Publish(ctx, packets)
}

func (s flawedStream) Next(ctx context.Context) (transport.Batch, error) {
	if s.next != nil {
		return s.next(ctx, s.Stream)
	}
	return s.Stream.Next(ctx)
}

// editing changes each batch, and holds back those that are left with no news.
func editing(edit func(*transport.Batch)) flaw {
	return flaw{next: func(ctx context.Context, s transport.Stream) (transport.Batch, error) {
		for {
			batch, err := s.Next(ctx)
			if edit(&batch); err != nil || batch.Live || len(batch.Entries) > 0 {
				return batch, err
			}
		}
	}}
}

func eachEntry(edit func(*transport.Entry)) flaw {
	return editing(func(b *transport.Batch) {
		for i := range b.Entries {
			edit(&b.Entries[i])
		}
	})
}

func TestEachFlawIsNamed(t *testing.T) {
	for want, f := range map[string]flaw{
		"Live: in an empty room: the stream never reported Live": editing(func(b *transport.Batch) { b.Live = false }),
		"Live: reading a room's history until Live: got 100 entries, want 300": editing(func(b *transport.Batch) {
			b.Entries = b.Entries[:min(100, len(b.Entries))]
		}),
		"an entry has the empty Cursor":                                                   eachEntry(func(e *transport.Entry) { e.Cursor = "" }),
		"reports a gap, in a room that has lost nothing":                                  eachEntry(func(e *transport.Entry) { e.AfterGap = true }),
		"reports Past, which is only for":                                                 editing(func(b *transport.Batch) { b.Past = true }),
		"ExpiryUnderAReader: a stream that has missed entries must fail, or set AfterGap": eachEntry(func(e *transport.Entry) { e.AfterGap = false }),
		"Next did not return when its context ended": {next: func(_ context.Context, s transport.Stream) (transport.Batch, error) {
			return s.Next(context.Background())
		}},
		"Next must wait for entries": {next: func(_ context.Context, s transport.Stream) (transport.Batch, error) {
			batch, _ := s.(*reader).ready()
			return batch, nil
		}},
		"among them a repeated one": {publish: func(ctx context.Context, s transport.Stream, packets [][]byte) error {
			return s.Publish(ctx, slices.CompactFunc(slices.Clone(packets), slices.Equal))
		}},
		"Publish changed its caller's packets": {publish: func(ctx context.Context, s transport.Stream, packets [][]byte) error {
			defer clear(packets)
			return s.Publish(ctx, packets)
		}},
		"LargePackets: publishing a packet over MaxPacket between two others, which must fail alone": {publish: func(ctx context.Context, s transport.Stream, packets [][]byte) error {
			if slices.ContainsFunc(packets, func(p []byte) bool { return len(p) > s.MaxPacket() }) {
				return transport.ErrTooLarge
			}
			return s.Publish(ctx, packets)
		}},
		"MissingRoom: opening a room that was never made, without Create: no error": {open: func(_ *memory, _ transport.Room, o *transport.Options) { o.Create = true }},
		"ResumeFromEveryCursor: opening From entry 1":                               {open: func(_ *memory, _ transport.Room, o *transport.Options) { o.From = "" }},
		"once 3 of 5 have expired: the stream skipped 3 entries without saying so": {open: func(m *memory, room transport.Room, o *transport.Options) {
			if o.From != "" && m.rooms[room].oldest > 0 {
				o.From = ""
			}
		}},
		`UnknownCursor: opening From "4", which the room does not have: error "no" does not wrap`: {refusal: func(err error) error {
			if errors.Is(err, transport.ErrNoCursor) {
				return errors.New("no")
			}
			return err
		}},
	} {
		// In a bubble, time passes at once when everything waits.
		synctest.Test(t, func(t *testing.T) {
			m := newMemory()
			err := transporttest.Check(transporttest.Server{
				Dial:   func() (transport.Transport, error) { return flawedTransport{f, m}, nil },
				Expire: m.expire,
			})
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v\nwant %s", err, want)
			} else if strings.HasPrefix(want, "Live:") && strings.Contains(err.Error(), "\n") {
				t.Errorf("one flaw gave several failures: %v", err)
			}
			for _, h := range m.rooms {
				m.mu.Lock()
				h.packets = append(h.packets, nil) // This frees a Next that ignores its context.
				close(h.grown)
				m.mu.Unlock()
			}
		})
	}
}

func TestLinksNoServer(t *testing.T) {
	deps, err := exec.Command("go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	for _, unwanted := range []string{"nats-io", "mellium", "internal/testing", "internal/app"} {
		if strings.Contains(string(deps), unwanted) {
			t.Errorf("the suite links %s", unwanted)
		}
	}
}
