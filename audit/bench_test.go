package audit_test

import (
	"crypto/ed25519"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/testing/synth"
)

// BenchmarkAudit reports the time for each packet, and how many times faster
// that is than verifying the packet with crypto/ed25519 on one core.
func BenchmarkAudit(b *testing.B) {
	const packets, textBytes = 100_000, 300
	path := filepath.Join(b.TempDir(), "alice.jsonl")
	f, err := os.Create(path)
	ok(b, err)
	defer f.Close()
	ok(b, synth.Write(f, packets, textBytes))

	public, private, _ := ed25519.GenerateKey(nil)
	message := make([]byte, textBytes)
	signature := ed25519.Sign(private, message)
	const rounds = 2000
	start := time.Now()
	for range rounds {
		ed25519.Verify(public, message, signature)
	}
	baseline := float64(time.Since(start)) / rounds

	for name, every := range map[string]bool{"default": false, "every-signature": true} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, err := f.Seek(0, 0)
				ok(b, err)
				r, err := audit.Run(b.Context(), []audit.Input{{Name: path, Reader: f}}, audit.Options{EverySignature: every})
				if ok(b, err); r.Verdict != chain.Consistent || r.Packets != packets {
					b.Fatal(r.Summary)
				}
			}
			each := float64(b.Elapsed()) / float64(b.N*packets)
			b.ReportMetric(each, "ns/packet")
			b.ReportMetric(baseline/each, "x-ed25519")
		})
	}
}
