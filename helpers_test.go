package samepage_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/internal/app/embedded"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/leaks"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// chat is a room on a real server, and its members.
type chat struct {
	*testing.T
	ctx    context.Context
	server *embedded.Server
	data   string
}

// user is a member whose traffic a test can tamper with.
type user struct {
	*samepage.Room
	chat *chat
	opts samepage.Options
	// Each hook reports whether to let a packet through.
	inbound, outbound atomic.Pointer[func([]byte) bool]
}

func newChat(t *testing.T) *chat {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	c := &chat{T: t, ctx: ctx, data: t.TempDir()}
	c.serve("")
	t.Cleanup(func() {
		cancel()
		c.server.Close()
	})
	return c
}

func (c *chat) serve(listen string) {
	var err error
	c.server, err = embedded.Start(embedded.Config{Listen: listen, DataDir: c.data})
	c.ok(err)
}

// restartServer stops the server, calls meanwhile, and starts it on the same port.
func (c *chat) restartServer(meanwhile func()) {
	address := strings.TrimPrefix(c.server.URL(), "nats://")
	c.server.Close()
	meanwhile()
	c.serve(address)
}

func eachOrder(t *testing.T, test func(*chat, samepage.Order)) {
	t.Parallel()
	for _, order := range []samepage.Order{samepage.OrderAll, samepage.OrderMembership} {
		t.Run(string(order), func(t *testing.T) { test(newChat(t), order) })
	}
}

func (c *chat) ok(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

func (c *chat) fails(err error, want string) {
	c.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		c.Fatalf("got %v, want one line with %q", err, want)
	}
}

func (c *chat) is(err, want error) {
	c.Helper()
	if !errors.Is(err, want) {
		c.Fatalf("got %v, want %v", err, want)
	}
}

func (c *chat) eventually(what string, holds func() bool) {
	c.Helper()
	for !holds() {
		select {
		case <-c.ctx.Done():
			c.Fatalf("never: %s", what)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (c *chat) newUser() *user {
	u := &user{chat: c}
	u.opts = samepage.Options{Dir: c.TempDir(), Server: c.server.URL(), Dial: func(url string) (transport.Transport, error) {
		t, err := nats.Dial(url)
		return tapped{t, u}, err
	}}
	c.Cleanup(func() {
		if u.Room != nil {
			u.Close()
		}
	})
	return u
}

// trio returns alice, bob and carol in a settled room.
func (c *chat) trio(order samepage.Order, timeout time.Duration) (alice, bob, carol *user) {
	alice = c.found(order, timeout)
	bob, carol = alice.admit("bob"), alice.admit("carol")
	c.settle(alice, bob, carol)
	return alice, bob, carol
}

func (c *chat) found(order samepage.Order, timeout time.Duration) *user {
	c.Helper()
	u := c.newUser()
	var err error
	u.Room, err = samepage.Create(c.ctx, u.opts, "alice", samepage.Policy{Order: order, Grace: 20 * time.Millisecond, Timeout: timeout})
	c.ok(err)
	return u
}

// settle waits until the members call one and the same chain consistent.
func (c *chat) settle(users ...*user) {
	c.Helper()
	c.eventually("consistent", func() bool {
		head := users[0].status().Head
		return !slices.ContainsFunc(users, func(u *user) bool {
			s := u.status()
			return s.Verdict != samepage.Consistent || s.Head != head || !s.Online || len(s.Alerts) > 0
		})
	})
}

func (u *user) invite() string {
	u.chat.Helper()
	token, err := u.Invite(u.chat.ctx, 0)
	u.chat.ok(err)
	return token
}

func (u *user) join(token, name string) (err error) {
	u.Room, err = samepage.Join(u.chat.ctx, u.opts, token, name)
	return err
}

func (u *user) admit(name string) *user {
	u.chat.Helper()
	guest := u.chat.newUser()
	u.chat.ok(guest.join(u.invite(), name))
	return guest
}

func (u *user) reopen() {
	u.chat.Helper()
	u.chat.ok(u.Close())
	room, err := samepage.Open(u.opts, u.ID())
	u.chat.ok(err)
	u.Room = room
}

func (u *user) say(texts ...string) []samepage.Seq {
	u.chat.Helper()
	seqs, err := u.Send(u.chat.ctx, texts...)
	u.chat.ok(err)
	return seqs
}

// sendWithoutEcho stores a message, and keeps it from the server until the
// outbound hook is cleared.
func (u *user) sendWithoutEcho(text string) {
	u.chat.Helper()
	ctx, cancel := context.WithCancel(u.chat.ctx)
	u.outbound.Store(new(func(raw []byte) bool {
		p, _ := wire.Parse(raw)
		if p.Kind == wire.Message {
			cancel()
		}
		return p.Kind != wire.Message
	}))
	_, err := u.Send(ctx, text)
	u.chat.fails(err, "check the message history before sending again")
}

func (u *user) status() samepage.Status {
	u.chat.Helper()
	s, err := u.Status(context.Background())
	u.chat.ok(err)
	return s
}

func (u *user) alert(kind samepage.AlertType) (a samepage.Alert) {
	u.chat.Helper()
	u.chat.eventually("alert "+string(kind), func() bool {
		alerts := u.status().Alerts
		i := slices.IndexFunc(alerts, func(a samepage.Alert) bool { return a.Type == kind })
		if i >= 0 {
			a = alerts[i]
		}
		return i >= 0
	})
	return a
}

func (u *user) history() (messages []samepage.Message) {
	u.chat.Helper()
	for m, err := range u.Messages(u.chat.ctx, 0) {
		u.chat.ok(err)
		messages = append(messages, m)
	}
	return messages
}

// audit judges the member's transcript, texts included.
func (u *user) audit() *audit.Report {
	u.chat.Helper()
	var file bytes.Buffer
	u.chat.ok(u.Export(u.chat.ctx, &file, samepage.ExportOptions{Reveal: true}))
	report, err := audit.Run(u.chat.ctx, []audit.Input{{Name: "transcript", Reader: &file}}, audit.Options{})
	u.chat.ok(err)
	return report
}

// eventsAfter reads events up to the first that last accepts.
func (u *user) eventsAfter(after samepage.Seq, last func(samepage.Event) bool) (events []samepage.Event) {
	u.chat.Helper()
	for e, err := range u.EventsAfter(u.chat.ctx, after) {
		u.chat.ok(err)
		if events = append(events, e); last(e) {
			return events
		}
	}
	u.chat.Fatalf("the events ended after %+v", events)
	return nil
}

func (u *user) hasTexts(want ...string) {
	u.chat.Helper()
	var got []string
	for _, m := range u.history() {
		got = append(got, m.Text)
	}
	if !slices.Equal(got, want) {
		u.chat.Fatalf("%s has %.200q, want %.200q", u.status().Name, got, want)
	}
}

type tapped struct {
	transport.Transport
	user *user
}

func (t tapped) Close() error { return t.Transport.(io.Closer).Close() }

func (t tapped) Remove(ctx context.Context, room transport.Room) error {
	return t.Transport.(transport.Remover).Remove(ctx, room)
}

func (t tapped) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	s, err := t.Transport.Open(ctx, room, opts)
	return tappedStream{s, t.user}, err
}

type tappedStream struct {
	transport.Stream
	user *user
}

func blocked(hook *atomic.Pointer[func([]byte) bool], packet []byte) bool {
	pass := hook.Load()
	return pass != nil && !(*pass)(packet)
}

func (s tappedStream) Publish(ctx context.Context, packets [][]byte) error {
	return s.Stream.Publish(ctx, slices.DeleteFunc(slices.Clone(packets), func(p []byte) bool { return blocked(&s.user.outbound, p) }))
}

func (s tappedStream) Next(ctx context.Context) (transport.Batch, error) {
	batch, err := s.Stream.Next(ctx)
	batch.Entries = slices.DeleteFunc(batch.Entries, func(e transport.Entry) bool { return blocked(&s.user.inbound, e.Data) })
	return batch, err
}
