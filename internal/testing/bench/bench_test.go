//go:build unix

package main

import (
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
)

func TestMain(m *testing.M) {
	launchIfAsked()
	os.Exit(m.Run())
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
	if want := []string{"a", "c", "e"}; !slices.Equal(r.missed, want) {
		t.Errorf("missed %q, want %q", r.missed, want)
	}
}

func TestOneTableHasEveryLine(t *testing.T) {
	var r report
	r.note("a size", "%d B", 3)
	r.aside("a detail", "%d B", 4)
	r.faster("quick", time.Second, 3*time.Second, 2)
	within(&r, "large", 300, 100, byteCount.String, 2)
	const want = `|Work|samepage|Baseline|Ratio|Target|
|---|--:|--:|--:|--:|
|quick|1.00 s|3.00 s|3.00× faster|≥2×|
|large|300 B|100 B|3.00×|≤2×, **missed**|
|a size|3 B||||
`
	if got := r.table(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestBadFlags(t *testing.T) {
	for _, args := range []string{"-rows nothing", "-scale 0", "-scale 2", "-scale NaN", "echo"} {
		if err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
}
