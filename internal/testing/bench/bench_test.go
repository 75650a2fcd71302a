//go:build unix

package main

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/samepage-go/samepage"
)

func TestMain(m *testing.M) {
	launchIfAsked()
	os.Exit(m.Run())
}

func TestEveryRowMeasuresSomething(t *testing.T) {
	t.Setenv("GORACE", "atexit_sleep_ms=0") // or each launcher lingers for a second
	var out strings.Builder
	profiles := t.TempDir()
	if err := run(t.Context(), []string{"-scale", "0.001", "-released=", "-cpuprofile", profiles}, &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	const positive = `[0.]*[1-9][0-9.,]* `
	for _, line := range []string{
		"`audit` of 1,000 packets", "`audit --every-signature` of 1,000 packets", "`audit`, peak memory", "`audit`, history of 1,000 against 100",
		"Catching up on 100 packets", "Catching up, history of 100 against 10", "Start-up, history", "`status`, history", "A running member's heap",
		"One send", "`send -` of 20 lines", "A join at 40 members, against one at 4", "A join at 40 members, bytes",
		"3 join at once by one token", "4 join at once, against 3", "`send --wait`", "Send and WaitAcked", "State after 10 visitors", "`probe --members 3`", "Acks for each message",
		"The default `probe` ", "The default `probe`, peak memory", "`all` | 5", "`membership` | 5", "3 idle rooms in one process, live heap",
	} {
		if !regexp.MustCompile(`(?m)^\| ` + regexp.QuoteMeta(line) + `[^|]*\| ` + positive).MatchString(out.String()) {
			t.Errorf("no figure for %q", line)
		}
	}
	for _, name := range rowNames() {
		if !strings.Contains(out.String(), "- **"+name+"**: ") {
			t.Errorf("no method for %s", name)
		}
		if files, _ := filepath.Glob(filepath.Join(profiles, name+"*.pprof")); len(files) == 0 && !strings.HasPrefix(name, "probe") {
			t.Errorf("no profile for %s", name)
		}
	}
	if t.Failed() {
		t.Log(out.String())
	}
}

// The traffic row spares its members most of their saving, for speed.
func TestLazyMembersSendWhatOthersDo(t *testing.T) {
	b := &bench{ctx: t.Context()}
	for _, order := range []samepage.Order{samepage.OrderAll, samepage.OrderMembership} {
		err := try(func() {
			lazy, eager := b.fullRoom(order, 12), b.fullRoom(order, 12)
			for _, m := range eager.online {
				m.lazy = false
			}
			if got, want := lazy.converse(busyMessages), eager.converse(busyMessages); got != want || got.others == 0 {
				t.Errorf("%s: counted %+v, want %+v", order, got, want)
			}
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestTargetsCanBeMissed(t *testing.T) {
	var r report
	r.faster("a", 100, 149, 1.5)
	r.faster("b", 100, 150, 1.5)
	within(&r, "c", 151, 100, byteCount.String, 1.5)
	within(&r, "d", 150, 100, byteCount.String, 1.5)
	under(&r, "e", 100, 100, byteCount.String)
	under(&r, "f", 99, 100, byteCount.String)
	for i, line := range r.targets {
		if want := []string{"**missed**", "met"}[i%2]; line[len(line)-1] != want {
			t.Errorf("%q: want %s", line, want)
		}
	}
}

func TestBadFlags(t *testing.T) {
	for _, args := range []string{"-rows nothing", "-scale 0", "-scale 2", "-scale NaN", "echo"} {
		if err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
}
