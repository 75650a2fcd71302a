package logcheck

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage/chain"
)

// hasty is the patience of a test in which nothing is going to catch up.
const hasty = 30 * time.Millisecond

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func run(t testing.TB, cfg Config) (*Report, error) {
	cfg.Note = func(line string) { t.Log(line) }
	return Run(t.Context(), cfg)
}

// gist is a report's verdict, then its fork or else each view's first and last.
func gist(r *Report) string {
	text := string(r.Verdict)
	if f := r.Fork; f != nil {
		text += fmt.Sprintf(" %s %d", f.Kind, f.Position)
		for _, s := range f.Sides {
			var names []string
			for _, name := range s.Views {
				names = append(names, filepath.Base(name))
			}
			text += " " + strings.Join(names, ",")
		}
		return text
	}
	for _, v := range r.Views {
		text += fmt.Sprintf(" %d-%d", v.First, v.Last)
	}
	return text
}

func expect(t testing.TB, cfg Config, want string) *Report {
	t.Helper()
	r, err := run(t, cfg)
	ok(t, err)
	if gist(r) != want {
		t.Fatalf("got %q, want %q: %s", gist(r), want, r.Summary)
	}
	return r
}

func refused(t testing.TB, cfg Config, want string) string {
	t.Helper()
	r, err := run(t, cfg)
	if r != nil || err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Fatalf("got %+v and %v, want one line with %q", r, err, want)
	}
	return err.Error()
}

// write puts each word on a line of a file, at once. A last word that ends in
// "..." is a line without its ending.
func write(t testing.TB, path, words string) string {
	t.Helper()
	text := strings.Join(append(strings.Fields(words), ""), "\n")
	ok(t, os.WriteFile(path+".new", []byte(strings.TrimSuffix(text, "...\n")), 0o600))
	ok(t, os.Rename(path+".new", path))
	return path
}

func numbers(from, to int) string {
	var words strings.Builder
	for n := from; n <= to; n++ {
		fmt.Fprint(&words, n, " ")
	}
	return words.String()
}

// follower is a run with Follow.
type follower struct {
	t      testing.TB
	rounds chan *Report
	stop   func() *Report
}

func follow(t testing.TB, cfg Config) *follower {
	ctx, cancel := context.WithCancel(t.Context())
	f, last := &follower{t: t, rounds: make(chan *Report)}, make(chan *Report, 1)
	cfg.Follow, cfg.Note = true, func(string) {}
	cfg.OnRound = func(r *Report) error {
		select {
		case f.rounds <- r:
		case <-ctx.Done():
		}
		return nil
	}
	go func() {
		defer close(last)
		defer close(f.rounds)
		r, err := Run(ctx, cfg)
		if err != nil {
			t.Error(err)
		}
		last <- r
	}()
	f.stop = func() *Report { cancel(); return <-last }
	t.Cleanup(func() { f.stop() })
	return f
}

// until waits for a round whose gist begins with want. Any other fork fails the test.
func (f *follower) until(want string) *Report {
	f.t.Helper()
	seen := "nothing"
	for limit := time.After(90 * time.Second); ; {
		select {
		case r, more := <-f.rounds:
			if more {
				if seen = gist(r) + ": " + r.Summary; strings.HasPrefix(seen, want) {
					return r
				}
			}
			if !more || r.Verdict == chain.Forked {
				f.t.Fatalf("want %q, but it ended with %s", want, seen)
			}
		case <-limit:
			f.t.Fatalf("want %q, but it stays at %s", want, seen)
		}
	}
}

func await(t testing.TB, what string, done func() bool) {
	t.Helper()
	for limit := time.Now().Add(90 * time.Second); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatal("gave up waiting for", what)
		}
	}
}
