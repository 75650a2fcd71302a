package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/control"
	"github.com/samepage-go/samepage/internal/app/embedded"
	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/textio"
	"github.com/samepage-go/samepage/transport"
)

const hostile = "\x1b]0;x\x07\u009b2J\u202e\u2066\u2028\x7f\t\n<b>"

func FuzzJSONCarriesNoControls(f *testing.F) {
	f.Add(hostile)
	f.Add(`plain "é" \u202e 😀`)
	f.Fuzz(func(t *testing.T, text string) {
		var line strings.Builder
		w := bufio.NewWriter(&line)
		if err := errors.Join(writeJSON(w, text), w.Flush()); err != nil {
			t.Fatal(err)
		}
		body := strings.TrimSuffix(line.String(), "\n")
		if strings.ContainsFunc(body, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) }) {
			t.Errorf("%q holds a raw control", body)
		}
		var back string
		if err := json.Unmarshal([]byte(body), &back); err != nil || utf8.ValidString(text) && back != text {
			t.Errorf("%q came back as %q (%v)", text, back, err)
		}
	})
}

func TestOtherPeoplesTextStaysText(t *testing.T) {
	everyone := []string{hostile + "1"}
	message := samepage.Message{Sender: hostile, Text: hostile, AckedBy: everyone, ReadBy: everyone, UnackedBy: []string{hostile}, UnconfirmedBy: everyone}
	status := samepage.Status{Title: hostile, Name: hostile, Server: hostile, Committer: hostile, Pending: everyone, Unconfirmed: everyone,
		Members: []samepage.Member{{Name: hostile}}, Recoveries: []samepage.Recovery{{By: hostile}}}
	shown := []string{describeReceipts(message, "", names)}
	for kind := range alertTexts {
		status.Alerts = append(status.Alerts, samepage.Alert{Type: kind, Member: hostile})
	}
	for _, kind := range []samepage.EventType{samepage.EventMessage, samepage.EventReady, samepage.EventDisconnected, samepage.EventMemberAdded,
		samepage.EventMemberRemoved, samepage.EventMemberAway, samepage.EventMemberBack, samepage.EventEpoch, samepage.EventOvertaken,
		samepage.EventAlertRaised, samepage.EventAlertCleared, samepage.EventRecovered, "of a later version"} {
		shown = append(shown, describeEvent(samepage.Event{Type: kind, Member: hostile, Reason: hostile, Message: &message, Alert: &status.Alerts[0]}, false))
	}
	var out strings.Builder
	con := newConsole(control.Stdio{Out: &out, Err: &out})
	printSummary(con, status)
	printMembers(con, status)
	printAlerts(con, status)
	con.finish(errors.New(hostile))
	if strings.Contains(out.String(), "\n<b>") {
		t.Errorf("a name has begun a line:\n%s", &out)
	}
	for _, line := range append(shown, strings.Split(out.String(), "\n")...) {
		if textio.Escape(line) != line {
			t.Errorf("not escaped: %q", line)
		}
	}
}

func TestSplitTokenIsMended(t *testing.T) {
	// These bytes encode as dashes, so some pieces look like flags.
	whole := (&token.Token{Server: "nats://127.0.0.1:4222", Cursor: transport.Cursor(strings.Repeat("\xfb\xef\xbe", 4) + "." + strings.Repeat("\xfb\xef\xbe", 4) + "." + strings.Repeat("\xfb\xef\xbe", 4))}).Encode()
	if !strings.Contains(whole, "---") {
		t.Fatalf("%s has no dashes", whole)
	}
	con := newConsole(control.Stdio{Out: io.Discard, Err: io.Discard})
	for at := 1; at < len(whole); at++ {
		inv, err := parse([]string{"--home", "join", "join", "--server=nats://127.0.0.1:1", whole[:at], whole[at:], "--name", "bob"}, con)
		if err != nil {
			t.Fatalf("split at %d: %v", at, err)
		}
		if c := inv.command.Interface().(*joinCommand); !isToken(c.Token) || c.Name != "bob" || c.Server == "" || inv.Home != "join" {
			t.Fatalf("split at %d: %+v", at, c)
		}
	}
	if _, err := parse([]string{"join", whole, "--name", "bob", "--json"}, con); err == nil || !strings.Contains(err.Error(), "unknown flag --json") {
		t.Errorf("a wrong flag after a whole token: %v", err)
	}
	if args := []string{"send", "join", "a", "b"}; !slices.Equal(mendToken(model(), args), args) {
		t.Errorf("another command became %q", mendToken(model(), args))
	}
}

func FuzzParse(f *testing.F) {
	for _, line := range []string{"join a b --name c", "--home", "help join", "audit --expect = -", "send -- -x", "probe --members -1", "--version status"} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		inv, err := parse(strings.Fields(line), newConsole(control.Stdio{Out: io.Discard, Err: io.Discard}))
		if (inv == nil) == (err == nil) || err != nil && exitCode(err) != exitError {
			t.Errorf("%q gave %v and %v", line, inv, err)
		}
	})
}

func TestExposure(t *testing.T) {
	for want, configs := range map[string][]embedded.Config{
		"":                       {{Listen: ":4222"}, {Listen: "localhost:1"}, {Listen: "127.0.0.2:1"}, {Listen: "[::1]:1"}, {Listen: "0.0.0.0:1", Token: "t", CertFile: "c"}},
		"without a login or TLS": {{Listen: "0.0.0.0:1"}, {Listen: "[::]:1"}, {Listen: "chat.example:1"}},
		"without a login":        {{Listen: "192.0.2.1:1", CertFile: "c"}},
		"without TLS":            {{Listen: "0.0.0.0:1", User: "u"}, {Listen: "0.0.0.0:1", Token: "t"}},
	} {
		for _, cfg := range configs {
			if got, _, _ := strings.Cut(exposure(cfg), ","); got != want {
				t.Errorf("%+v: %q, want %q", cfg, got, want)
			}
		}
	}
}

// slowStream delivers a batch of history each second, and then nothing.
type slowStream struct {
	transport.Stream
	left int
}

func (s *slowStream) Next(ctx context.Context) (transport.Batch, error) {
	if s.left--; s.left < 0 {
		<-ctx.Done()
	}
	time.Sleep(time.Second)
	return transport.Batch{Entries: make([]transport.Entry, 10)}, ctx.Err()
}

func TestLongCatchUpIsCutOnlyOnceItStalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const batches, period = 600, 2500 * time.Millisecond
		g, began := new(gauge), time.Now()
		stream := gaugedStream{&slowStream{left: batches}, g}
		err := whileConnected(t.Context(), g, period, func(ctx context.Context) (err error) {
			for err == nil {
				_, err = stream.Next(ctx)
			}
			return err
		})
		stalled := time.Since(began) - batches*time.Second
		if err == nil || !strings.Contains(err.Error(), "has not answered in 2.5s") || stalled < period || stalled > 2*period+time.Second {
			t.Errorf("%v, %s after the last batch", err, stalled)
		}
	})
}

func TestTurnIsAwaitedForABoundedTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := home(t.TempDir())
		nobody := func() error { return control.ErrNoServer }
		lock, err := h.own(t.Context(), "send", nobody)
		if err != nil {
			t.Fatal(err)
		}
		began := time.Now()
		if _, err = h.own(t.Context(), "log", nobody); err == nil || !strings.Contains(err.Error(), "in use by `samepage send` (process ") || time.Since(began) > turnWait+time.Second {
			t.Errorf("%v, after %s", err, time.Since(began))
		}
		time.AfterFunc(turnWait-time.Second, lock.Release)
		next, err := h.own(t.Context(), "log", nobody)
		if err != nil {
			t.Fatal(err)
		}
		next.Release()
	})
}
