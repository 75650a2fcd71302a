package main

import (
	"cmp"
	"crypto/ed25519"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
)

// report gathers the table, and the remarks that go beside it.
type report struct {
	targets, figures [][]string
	missed           []string
	remarks          []string
}

// target adds a line that is held to a target.
func (r *report) target(work, ours, baseline, ratio, target string, met bool) {
	if !met {
		target, r.missed = target+", **missed**", append(r.missed, work)
	}
	r.targets = append(r.targets, []string{work, ours, baseline, ratio, target})
}

// faster adds a line whose time must beat its baseline's by a factor.
func (r *report) faster(work string, ours, baseline time.Duration, factor float64) {
	ratio := float64(baseline) / float64(ours)
	r.target(work, duration(ours), duration(baseline), figure(ratio)+"× faster", fmt.Sprintf("≥%g×", factor), ratio >= factor)
}

// within adds a line whose cost may be at most a factor times its baseline's.
func within[T time.Duration | byteCount](r *report, work string, ours, baseline T, show func(T) string, factor float64) {
	ratio := float64(ours) / float64(baseline)
	r.target(work, show(ours), show(baseline), figure(ratio)+"×", fmt.Sprintf("≤%g×", factor), ratio <= factor)
}

// under adds a line that has a fixed limit, and no baseline.
func under[T time.Duration | byteCount](r *report, work string, ours, limit T, show func(T) string) {
	r.target(work, show(ours), "", "", "<"+show(limit), ours < limit)
}

// note adds a line that has no target.
func (r *report) note(what, format string, args ...any) {
	r.figures = append(r.figures, []string{what, fmt.Sprintf(format, args...), "", "", ""})
}

// aside is like note, for a figure that helps in tuning and is not for the manual.
func (r *report) aside(what, format string, args ...any) {
	r.remarks = append(r.remarks, "  "+what+": "+fmt.Sprintf(format, args...))
}

// method says how a row was measured.
func (r *report) method(row, format string, args ...any) {
	r.remarks = append(r.remarks, "  Method of "+row+": "+fmt.Sprintf(format, args...))
}

// table gives every line as Markdown, those with targets first.
func (r *report) table() string {
	var b strings.Builder
	b.WriteString("|Work|samepage|Baseline|Ratio|Target|\n|---|--:|--:|--:|--:|\n")
	for _, cells := range slices.Concat(r.targets, r.figures) {
		fmt.Fprintf(&b, "|%s|\n", strings.Join(cells, "|"))
	}
	return b.String()
}

// figure gives about three significant digits.
func figure(x float64) string {
	switch {
	case x >= 99.95:
		return number(int(x + 0.5))
	case x >= 9.995:
		return strconv.FormatFloat(x, 'f', 1, 64)
	}
	return strconv.FormatFloat(x, 'f', 2, 64)
}

// number puts commas between the thousands.
func number(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", number(n/1000), n%1000)
}

func duration(d time.Duration) string {
	switch {
	case d >= time.Second:
		return figure(d.Seconds()) + " s"
	case d >= time.Millisecond:
		return figure(d.Seconds()*1e3) + " ms"
	}
	return figure(d.Seconds()*1e6) + " µs"
}

type byteCount int64

const megabyte byteCount = 1e6

func (n byteCount) String() string {
	switch {
	case n >= megabyte:
		return figure(float64(n)/1e6) + " MB"
	case n >= 10_000:
		return figure(float64(n)/1e3) + " kB"
	}
	return number(int(n)) + " B"
}

func median[T cmp.Ordered](values []T) T { return slices.Sorted(slices.Values(values))[len(values)/2] }

func timed(fn func()) time.Duration {
	began := time.Now()
	fn()
	return time.Since(began)
}

// liveHeap is the heap in use, once the garbage and the pools are emptied.
func liveHeap() byteCount {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return byteCount(stats.HeapAlloc)
}

// verifyTime is how long crypto/ed25519 takes on one core for one packet of the
// given size, from a sample. A million of them would take a minute.
func (b *bench) verifyTime(size int) time.Duration {
	type signed struct{ packet, signature []byte }
	public, private, err := ed25519.GenerateKey(nil)
	check(err)
	packets := make([]signed, 100)
	for i := range packets {
		packet := fmt.Appendf(nil, "%*d", size-ed25519.SignatureSize, i)
		packets[i] = signed{packet, ed25519.Sign(private, packet)}
	}
	n := b.size(10_000, 200)
	return timed(func() {
		for i := range n {
			if p := packets[i%len(packets)]; !ed25519.Verify(public, p.packet, p.signature) {
				require(false, "a good signature failed")
			}
		}
	}) / time.Duration(n)
}
