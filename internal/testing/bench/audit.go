package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/internal/testing/synth"
)

const (
	auditRuns = 3
	// packetSize is about that of a message, for the baseline to hash.
	packetSize = messageSize + 225
)

// transcript is a file to audit.
type transcript struct {
	path    string
	packets int
}

func (b *bench) newTranscript(packets int) transcript {
	f := must(os.Create(filepath.Join(b.newDir(), "alice.jsonl")))
	defer func() { check(f.Close()) }()
	check(synth.Write(f, packets, messageSize))
	check(f.Sync()) // or it would be written back on the clock
	return transcript{f.Name(), packets}
}

// auditOnce runs the command, which must find all of t consistent.
func (b *bench) auditOnce(t transcript, flags ...string) usage {
	out, used := b.command(nil, append([]string{"audit", "--json", t.path}, flags...)...)
	var found struct{ Packets int }
	check(json.Unmarshal([]byte(out), &found))
	require(found.Packets == t.packets, "the audit covered %d packets of %d", found.Packets, t.packets)
	return used
}

func (b *bench) audit() {
	n := b.size(1_000_000, 1000)
	small, large := b.newTranscript(n/10), b.newTranscript(n)
	var verify, smallTimes, largeTimes []time.Duration
	var peak byteCount
	for range auditRuns {
		verify = append(verify, b.verifyTime(packetSize))
		smallTimes = append(smallTimes, b.auditOnce(small).Wall)
		used := b.auditOnce(large)
		largeTimes, peak = append(largeTimes, used.Wall), max(peak, used.Peak)
	}
	every := b.auditOnce(large, "--every-signature")
	verify = append(verify, b.verifyTime(packetSize), b.verifyTime(packetSize))
	b.profileAudit("audit", large, audit.Options{})
	b.profileAudit("every-signature", small, audit.Options{EverySignature: true})

	baseline := median(verify) * time.Duration(n)
	b.faster(fmt.Sprintf("`audit` of %s packets", number(n)), median(largeTimes), baseline, 20)
	under(&b.report, "`audit`, peak memory", peak, 100*megabyte, byteCount.String)
	b.faster(fmt.Sprintf("`audit --every-signature` of %s packets", number(n)), every.Wall, baseline, 2.5)
	within(&b.report, fmt.Sprintf("`audit`, history of %s against %s", number(n), number(n/10)), median(largeTimes), median(smallTimes), duration, 12)
	b.note("`audit --every-signature`, peak memory", "%s", every.Peak)
	b.note("Transcript, for each packet", "%s", byteCount(must(os.Stat(large.path)).Size()/int64(n)))
	b.method("audit", "the command from start to exit, on a file in the page cache; the median of %d, and one run with every signature. "+
		"The baseline is crypto/ed25519 on one core, %s a packet, sampled between the runs and multiplied up.", auditRuns, duration(median(verify)))
}

// profileAudit does the command's work again in this process, for the profiler.
func (b *bench) profileAudit(name string, t transcript, opts audit.Options) {
	if b.profiles != "" {
		f := must(os.Open(t.path))
		b.closeAtEnd(f)
		b.profile(name, func() { must(audit.Run(b.ctx, []audit.Input{{Name: t.path, Reader: f}}, opts)) })
	}
}
