package probe

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/fault"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/leaks"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func TestEveryFaultUnderBothOrders(t *testing.T) {
	// The founding, three joins of four packets each, and under order all the
	// first half of the messages, come before the fault.
	for order, honest := range map[samepage.Order]samepage.Position{samepage.OrderAll: 13 + DefaultMessages/2, samepage.OrderMembership: 13} {
		for _, name := range append([]string{""}, Faults...) {
			t.Run(fmt.Sprint(order, "/", name), func(t *testing.T) {
				t.Parallel()
				out := t.TempDir()
				result := expectVerdict(t, verdictOf[name])(Run(t.Context(), Config{Fault: name, Order: order, OutDir: out}))
				if got := auditDir(t, out, DefaultMembers); got != result.Verdict {
					t.Errorf("the transcripts are %s", got)
				}
				if result.Members != DefaultMembers || result.Packets <= honest {
					t.Errorf("%d members, %d packets", result.Members, result.Packets)
				}
				if repaired := strings.Contains(story(t, result), "The hole was repaired"); repaired != (name == "expiry") {
					t.Error(story(t, result))
				}
				fork := result.Fork
				if fork == nil {
					if result.Messages != DefaultMessages {
						t.Errorf("%d messages", result.Messages)
					}
					return
				}
				alone := slices.ContainsFunc(fork.Sides, func(s Side) bool { return slices.Equal(s.Members, []string{"bob"}) })
				// A rollback waits for a packet of bob's, and the rest take the first.
				placed := fork.Position == honest+1 || name == "rollback" && fork.Position > honest && fork.Kind == "rolled_back"
				if !placed || len(fork.Between) != 2 || !slices.Contains(fork.Between, "bob") || len(fork.Sides) != 2 || !alone {
					t.Errorf("want bob alone from position %d, got %+v", honest+1, fork)
				}
				if len(fork.NoticedBy) == 0 || name == "fork" && !fork.OutOfBand {
					t.Errorf("noticed by %v, out of band %t", fork.NoticedBy, fork.OutOfBand)
				}
				if text := story(t, result); !strings.Contains(text, fmt.Sprintf("forked: the history splits at position %d, between ", fork.Position)) {
					t.Error(text)
				}
			})
		}
	}
}

func TestTheSmallestRoomStillShowsEveryFault(t *testing.T) {
	for name, want := range verdictOf {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			expectVerdict(t, want)(Run(t.Context(), Config{Members: 2, Messages: 1, Fault: name}))
		})
	}
}

func TestTheRestOfALargeRoomJoinsAtOnce(t *testing.T) {
	t.Parallel()
	const members = 12
	result := expectVerdict(t, samepage.Consistent)(Run(t.Context(), Config{Members: members, Order: samepage.OrderMembership}))
	if oneByOne := samepage.Position(1 + 4*(members-1) + 8); result.Packets >= oneByOne {
		t.Errorf("%d packets", result.Packets)
	}
}

func TestTheRekeysReallyRace(t *testing.T) {
	t.Parallel()
	result := expectVerdict(t, samepage.Consistent)(Run(t.Context(), Config{Order: samepage.OrderMembership}))
	// The joins, three proposals, two retries, and a leave with its removal.
	if result.Packets != 13+3+2+3 {
		t.Errorf("%d packets", result.Packets)
	}
}

func TestJSONHasThePromisedFields(t *testing.T) {
	t.Parallel()
	data, err := json.Marshal(expectVerdict(t, samepage.Forked)(Run(t.Context(), Config{Members: 3, Messages: 2, Fault: "swap"})))
	noError(t, err)
	for _, want := range []string{`"verdict":"forked"`, `"members":3`, `"packets":`, `"fork":{"position":11,"between":["alice","bob"]`} {
		if !strings.Contains(string(data), want) {
			t.Errorf("no %s in %s", want, data)
		}
	}
}

func TestInputLinesAreTheMessages(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("é", samepage.MaxText/2)
	r := onServer(t, testservers.Embedded(t), Config{Input: strings.NewReader("\ufeffone\r\n\r\nsame\nsame\n \n\x1b[2J שלום\n" + long)}, nil)
	result := expectVerdict(t, samepage.Consistent)(r.probe(t.Context()))
	if want := []string{"one", "same", "same", " ", "\x1b[2J שלום", long}; result.Messages != len(want) || !slices.Equal(r.texts, want) {
		t.Errorf("sent %d messages: %.20q", result.Messages, r.texts)
	}
}

func TestBadRequestsGetOneClearLine(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "file")
	noError(t, os.WriteFile(file, nil, 0o600))
	for want, cfg := range map[string]Config{
		"--members 1":             {Members: 1},
		"--members -4":            {Members: -4},
		"--members 5000":          {Members: 5000},
		"--messages -1":           {Messages: -1},
		"--messages 2000000000":   {Messages: 2_000_000_000},
		"leave one out":           {Messages: 3, Input: strings.NewReader("hi")},
		"use one of swap, drop":   {Fault: "melt"},
		"use all or membership":   {Order: "none"},
		"the input is empty":      {Input: strings.NewReader("")},
		"has only empty lines":    {Input: strings.NewReader("\n\r\n")},
		"line 2 is not UTF-8":     {Input: strings.NewReader("ok\ncaf\xe9\n")},
		"line 1 is longer":        {Input: strings.NewReader(strings.Repeat("x", samepage.MaxText+1))},
		"cannot write transcript": {OutDir: file},
		"unknown kind of server":  {URL: "chat://127.0.0.1"},
		"cannot reach":            {URL: "nats://" + testservers.FreeAddr(t)},
	} {
		result, err := Run(t.Context(), cfg)
		if expectError(t, err, want); result != nil || strings.Contains(err.Error(), "left to delete") {
			t.Errorf("%v, with the result %v", err, result)
		}
	}
}

func TestItCleansUpOnSomeoneElsesServer(t *testing.T) {
	t.Parallel()
	server := testservers.Embedded(t)
	for _, name := range []string{"", "swap"} {
		r := onServer(t, server, Config{Fault: name}, nil)
		expectVerdict(t, verdictOf[name])(r.probe(t.Context()))
		expectGone(t, server, r)
	}
}

func TestItCleansUpWhenCancelled(t *testing.T) {
	t.Parallel()
	server := testservers.Embedded(t)
	for _, kind := range []wire.Kind{wire.Genesis, wire.Join, wire.Message, wire.Notice} {
		ctx, cancel := context.WithCancel(t.Context())
		r := onServer(t, server, Config{}, func(_ int, s transport.Transport) transport.Transport {
			return filter{s, func(p []byte) bool {
				if wire.Kind(p[1]) == kind {
					cancel()
				}
				return true
			}}
		})
		if result, err := r.probe(ctx); result != nil || !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled at a %s: %v, %v", kind, result, err)
		}
		cancel()
		expectGone(t, server, r)
	}
}

func TestCancellingEndsAWaitForInput(t *testing.T) {
	t.Parallel()
	input, typist := io.Pipe()
	defer typist.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, Config{Input: input}); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

// cheat makes the server itself hide the first message from carol.
func cheat() func(int, transport.Transport) transport.Transport {
	f := fault.New(fault.Drop, samepage.OrderAll)
	return func(n int, s transport.Transport) transport.Transport {
		if n == 4 {
			s = f.Wrap(s)
		}
		return filter{s, func(p []byte) bool {
			if wire.Kind(p[1]) == wire.Message {
				f.Arm()
			}
			return true
		}}
	}
}

func TestItCatchesAServerThatCheatsByItself(t *testing.T) {
	t.Parallel()
	result := expectVerdict(t, samepage.Forked)(onServer(t, testservers.Embedded(t), Config{}, cheat()).probe(t.Context()))
	if result.Fork.Position != 14 || !slices.Contains(result.Fork.Between, "carol") {
		t.Error(story(t, result))
	}
}

func TestAFaultThatNeverActedIsAnError(t *testing.T) {
	t.Parallel()
	_, err := onServer(t, testservers.Embedded(t), Config{Fault: "swap"}, cheat()).probe(t.Context())
	expectError(t, err, `the fault "swap" never got to act`)
}

func TestAServerThatLosesAcksIsUnconfirmed(t *testing.T) {
	t.Parallel()
	var progress strings.Builder
	out := t.TempDir()
	r := onServer(t, testservers.Embedded(t), Config{Members: 2, Progress: &progress, OutDir: out}, func(n int, s transport.Transport) transport.Transport {
		return filter{s, func(p []byte) bool { return n != 2 || wire.Kind(p[1]) != wire.Ack }}
	})
	r.patience = func() time.Duration {
		if len(r.joined()) < 2 {
			return time.Minute // however slow the machine, bob gets in
		}
		return progressEvery + time.Second
	}
	result := expectVerdict(t, samepage.Unconfirmed)(r.probe(t.Context()))
	if !slices.Contains(result.Unacked, "bob") || auditDir(t, out, 2) != samepage.Unconfirmed {
		t.Error(story(t, result))
	}
	if !strings.Contains(progress.String(), "joining: 2 of 2 members in") {
		t.Errorf("progress: %q", progress.String())
	}
}

func TestTheCheckOfMessagesCanFail(t *testing.T) {
	senders, texts := []string{"alice", "bob"}, []string{"one", "two", "three"}
	one, two, three := samepage.Message{Sender: "alice", Text: "one"}, samepage.Message{Sender: "bob", Text: "two"}, samepage.Message{Sender: "alice", Text: "three"}
	check := func(log ...samepage.Message) error {
		return checkLog(func(yield func(samepage.Message, error) bool) {
			for i := 0; i < len(log) && yield(log[i], nil); i++ {
			}
		}, senders, texts)
	}
	noError(t, check(two, one, three))
	expectError(t, check(one, two), "never got message 3")
	expectError(t, check(one, two, two, three), "too many")
	expectError(t, check(three, two, one), "did not decrypt message 1")
	expectError(t, check(one, samepage.Message{Sender: "bob", Unreadable: true}, three), "did not decrypt message 2")
	expectError(t, check(one, two, three, samepage.Message{Sender: "eve"}), "too many")
}
