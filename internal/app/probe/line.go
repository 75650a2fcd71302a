package probe

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

// errOver is a refusal, so that a closing Room does not wait to reconnect.
var errOver = fmt.Errorf("%w: the probe is over", transport.ErrRefused)

// line is the probe's hand on all the members' connections. It changes nothing
// that they send or receive. The zero value is ready.
type line struct {
	mu      sync.Mutex
	room    transport.Room // once the server may have it
	over    bool
	streams map[*lineStream]bool
	waiting map[int]bool  // racers yet to sign their proposal
	start   chan struct{} // closed when there are none
	asked   []int         // the members that have paused at a hole, and asked for repair
}

// race holds the proposals of the first n members until all n are signed. They
// then name the same predecessor, so only the server's order can pick one.
func (l *line) race(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting, l.start = map[int]bool{}, make(chan struct{})
	for i := range n {
		l.waiting[i] = true
	}
}

// callOff lets go of any proposals that are still held.
func (l *line) callOff() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) > 0 {
		clear(l.waiting)
		close(l.start)
	}
}

// gate returns what a member's packets must wait for, or nil.
func (l *line) gate(member int, packets [][]byte) <-chan struct{} {
	asks := hasKind(packets, wire.Ask)
	if asks {
		l.callOff() // a paused racer signs nothing until the others have answered
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if asks && !slices.Contains(l.asked, member) {
		l.asked = append(l.asked, member)
	}
	if len(l.waiting) == 0 || !hasKind(packets, wire.Initial) {
		return nil
	}
	if delete(l.waiting, member); len(l.waiting) == 0 {
		close(l.start)
	}
	return l.start
}

func hasKind(packets [][]byte, kind wire.Kind) bool {
	return slices.ContainsFunc(packets, func(data []byte) bool {
		var p wire.Packet
		return p.Parse(data) == nil && p.Kind == kind
	})
}

// askers names the members that have asked for repair.
func (l *line) askers() (names []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, member := range slices.Sorted(slices.Values(l.asked)) {
		names = append(names, memberName(member))
	}
	return names
}

// hangUp ends every stream, for good.
func (l *line) hangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.over = true
	for s := range l.streams {
		s.cancel()
	}
}

// created names the room, or is empty if the server never made it.
func (l *line) created() transport.Room {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.room
}

func (l *line) attach(member int, server transport.Transport) transport.Transport {
	return &lineEnd{l, member, server}
}

type lineEnd struct {
	*line
	member int
	server transport.Transport
}

func (e *lineEnd) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	stream, err := e.server.Open(ctx, room, opts)
	e.mu.Lock()
	defer e.mu.Unlock()
	if opts.Create && (err == nil || ctx.Err() != nil) {
		e.room = room
	}
	if err != nil {
		return nil, err
	}
	s := &lineStream{Stream: stream, end: e}
	if s.life, s.cancel = context.WithCancel(context.Background()); e.over {
		s.cancel()
	}
	if e.streams == nil {
		e.streams = map[*lineStream]bool{}
	}
	e.streams[s] = true
	return s, nil
}

func (e *lineEnd) Close() error {
	if closer, ok := e.server.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

type lineStream struct {
	transport.Stream
	end    *lineEnd
	life   context.Context
	cancel context.CancelFunc
}

func (s *lineStream) Publish(ctx context.Context, packets [][]byte) error {
	if start := s.end.gate(s.end.member, packets); start != nil {
		select {
		case <-start:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return s.Stream.Publish(ctx, packets)
}

func (s *lineStream) Next(ctx context.Context) (transport.Batch, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.life, cancel)()
	batch, err := s.Stream.Next(ctx)
	if s.life.Err() != nil {
		return transport.Batch{}, errOver
	}
	return batch, err
}

func (s *lineStream) Close() error {
	s.cancel()
	s.end.mu.Lock()
	delete(s.end.streams, s)
	s.end.mu.Unlock()
	return s.Stream.Close()
}
