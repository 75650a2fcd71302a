package main

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/zeebo/blake3"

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
	var verify, smallTimes, largeTimes, cpu, bare []time.Duration
	var peak byteCount
	for range auditRuns {
		verify = append(verify, b.verifyTime(packetSize))
		smallTimes = append(smallTimes, b.auditOnce(small).Wall)
		used := b.auditOnce(large)
		largeTimes, peak = append(largeTimes, used.Wall), max(peak, used.Peak)
		cpu, bare = append(cpu, used.CPU), append(bare, bareRead(large))
	}
	every := b.auditOnce(large, "--every-signature")
	verify = append(verify, b.verifyTime(packetSize), b.verifyTime(packetSize))
	b.profileAudit("audit", large, audit.Options{})
	b.profileAudit("every-signature", small, audit.Options{EverySignature: true})

	baseline := median(verify) * time.Duration(n)
	b.faster(fmt.Sprintf("`audit --every-signature`, %s packets", number(n)), every.Wall, baseline, 2.5)
	b.faster("`audit`, skipping covered signatures", median(largeTimes), baseline, 20)
	within(&b.report, "`audit`, CPU, against reading and hashing", median(cpu), median(bare), duration, 1.25)
	within(&b.report, "`audit`, tenfold history", median(largeTimes), median(smallTimes), duration, 12)
	under(&b.report, "`audit`, peak memory", peak, 100*megabyte, byteCount.String)
	b.aside("`audit --every-signature`", "%s of CPU time, %s at the peak", duration(every.CPU), every.Peak)
	b.note("A packet in a transcript", "%s", byteCount(must(os.Stat(large.path)).Size()/int64(n)))
	b.method("audit", "the command from start to exit, on a file in the page cache; the median of %d, and one run with every signature. "+
		"The first baseline is crypto/ed25519 on one core, %s a packet, sampled between the runs and multiplied up. "+
		"The second is a loop that reads the lines, decodes their base64, and takes BLAKE3 of the file, each packet and each link.", auditRuns, duration(median(verify)))
}

// bareRead returns the CPU time of reading a transcript, decoding its packets and
// taking the hashes that define it. It parses no packet and checks nothing.
func bareRead(t transcript) time.Duration {
	f := must(os.Open(t.path))
	defer func() { check(f.Close()) }()
	liveHeap() // no collection is to run on the clock
	began := cpuTime()
	lines, digest := bufio.NewScanner(f), blake3.New()
	lines.Buffer(make([]byte, 128<<10), 8<<20)
	var packet []byte
	var link [64]byte
	chained := 0
	for lines.Scan() {
		must(digest.Write(lines.Bytes()))
		before, rest, found := bytes.Cut(lines.Bytes(), []byte(`"packet":"`))
		if !found {
			continue
		}
		packet = must(base64.StdEncoding.AppendDecode(packet[:0], rest[:bytes.IndexByte(rest, '"')]))
		*(*[32]byte)(link[32:]) = blake3.Sum256(packet)
		if len(before) > 1 { // it has a position
			*(*[32]byte)(link[:]) = blake3.Sum256(link[:])
			chained++
		}
	}
	check(lines.Err())
	require(chained == t.packets, "the baseline read %d packets of %d", chained, t.packets)
	return cpuTime() - began
}

// profileAudit does the command's work again in this process, for the profiler.
func (b *bench) profileAudit(name string, t transcript, opts audit.Options) {
	if b.profiles != "" {
		f := must(os.Open(t.path))
		b.closeAtEnd(f)
		b.profile(name, func() { must(audit.Run(b.ctx, []audit.Input{{Name: t.path, Reader: f}}, opts)) })
	}
}
