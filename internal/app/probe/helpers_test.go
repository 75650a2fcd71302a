package probe

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

var verdictOf = map[string]samepage.Verdict{
	"": samepage.Consistent, "duplicate": samepage.Consistent, "inject": samepage.Consistent, "delay": samepage.Consistent,
	"expiry": samepage.Consistent, "swap-expiry": samepage.Forked,
	"swap": samepage.Forked, "drop": samepage.Forked, "fork": samepage.Forked, "rollback": samepage.Forked,
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Fatalf("got the error %v, want one line with %q", err, want)
	}
}

// expectVerdict returns a function that takes what Run returns.
func expectVerdict(t *testing.T, want samepage.Verdict) func(*Result, error) *Result {
	return func(result *Result, err error) *Result {
		t.Helper()
		noError(t, err)
		if result.Verdict != want || (result.Fork != nil) != (want == samepage.Forked) || len(result.Warnings) > 0 {
			t.Fatalf("want %s, got:\n%s", want, story(t, result))
		}
		return result
	}
}

func story(t *testing.T, result *Result) string {
	t.Helper()
	var b strings.Builder
	noError(t, result.WriteText(&b))
	return b.String()
}

// auditDir audits the transcripts in a directory, of which there must be n.
func auditDir(t *testing.T, dir string, n int) samepage.Verdict {
	t.Helper()
	if entries, err := os.ReadDir(dir); len(entries) != n {
		t.Fatalf("%s holds %v (%v)", dir, entries, err)
	}
	var inputs []audit.Input
	for i := range n {
		data, err := os.ReadFile(filepath.Join(dir, memberName(i)+".jsonl"))
		noError(t, err)
		inputs = append(inputs, audit.Input{Name: memberName(i), Reader: bytes.NewReader(data)})
	}
	report, err := audit.Run(t.Context(), inputs, audit.Options{EverySignature: true})
	noError(t, err)
	return report.Verdict
}

// onServer returns a probe of a test's server. Every connection that it makes
// goes through wrap, unless that is nil. The founder's is number 0, and each
// joiner makes two, of which it keeps the second.
func onServer(t *testing.T, server *testservers.Server, cfg Config, wrap func(n int, server transport.Transport) transport.Transport) *run {
	cfg.URL = server.URL
	n := -1
	return &run{Config: cfg, dial: func(string) (dial.Transport, error) {
		direct := server.Dial(t)
		if n++; wrap == nil {
			return direct, nil
		}
		return struct {
			transport.Transport
			transport.Remover
			io.Closer
		}{wrap(n, direct), direct, direct}, nil
	}}
}

// expectGone requires that the probe made a room, and deleted it and its files.
func expectGone(t *testing.T, server *testservers.Server, r *run) {
	t.Helper()
	if _, err := os.Stat(r.dir); r.dir == "" || !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the directory %q: %v", r.dir, err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if _, err := server.Dial(t).Open(ctx, r.line.created(), transport.Options{}); !errors.Is(err, transport.ErrNoRoom) {
		t.Errorf("opening the room %q: %v", r.line.created(), err)
	}
}

// filter is a server that takes only the packets that keep accepts.
type filter struct {
	transport.Transport
	keep func(packet []byte) bool
}

type filterStream struct {
	transport.Stream
	keep func(packet []byte) bool
}

func (f filter) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	stream, err := f.Transport.Open(ctx, room, opts)
	return filterStream{stream, f.keep}, err
}

func (s filterStream) Publish(ctx context.Context, packets [][]byte) error {
	var kept [][]byte
	for _, p := range packets {
		if s.keep(p) {
			kept = append(kept, p)
		}
	}
	return s.Stream.Publish(ctx, kept)
}
