//go:build integration

package audit_test

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/browsertest"
	"github.com/samepage-go/samepage/internal/testing/synth"
)

var (
	picture      = flag.String("picture", "", "save a picture of the forked room's page in this file")
	phonePicture = flag.String("phone-picture", "", "the same, at a phone's width")
)

type tab struct {
	*testing.T
	*browsertest.Tab
}

// show opens a report's page from a file, as its reader would.
func show(t *testing.T, report *audit.Report) tab {
	path := filepath.Join(t.TempDir(), "audit.html")
	ok(t, os.WriteFile(path, []byte(page(t, report)), 0o600))
	b := tab{t, browsertest.New(t)}
	b.Resize(1000, 640)
	b.Open((&url.URL{Scheme: "file", Path: path}).String())
	return b
}

func (b tab) is(expression, want string) {
	b.Helper()
	if got := b.Eval(expression); got != want {
		b.Fatalf("%s is %q, want %q", expression, got, want)
	}
}

// shows checks the text of the elements that a selector matches.
func (b tab) shows(selector, want string) {
	b.Helper()
	b.is("[...document.querySelectorAll('"+selector+"')].map(e => e.textContent).join('|')", want)
}

func TestPageOfAFork(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, carol := r.trio()
	dave := alice.admit("dave")
	for _, m := range []*member{alice, carol, dave, bob} {
		m.say("text")
	}
	dave.offline = true
	carol.say("text")
	alice.say("text")
	alice.post("one")
	bob.post("two")
	third := alice.post("three") // the same on both sides, though it comes after the fork
	last := (*carol.server)[carol.read:]
	carol.Receive(r.now, node.Batch{Entries: []node.Entry{last[1], last[0], last[2]}, Live: true, MaxPacket: wire.MaxPacket})
	carol.read += 3
	r.settle()
	files := inputs(alice.export(), bob.export(), carol.export())
	for i, name := range []string{"alice.jsonl", "bob.jsonl", "carol.jsonl"} {
		files[i].Name = name
	}
	report, err := audit.Run(t.Context(), files, audit.Options{HTML: true})
	ok(t, err)

	b := show(t, report)
	b.shows("#verdict, .lanes thead .fork", "forked|20")
	b.shows(".lanes bdi", "alice|bob|carol|dave")
	b.is(marked, "alice 20,alice 21,bob 20,bob 21,carol 20,carol 21")
	b.shows(".lanes tbody tr:nth-child(3) td:last-child .box:not(.differs) code", fmt.Sprintf("%x", third[:3]))
	b.legendMatches()
	b.is("[...document.querySelectorAll('#verdict, #summary, #steps, .lanes, details')].slice(0, 4).map(e => e.id || e.className)", "verdict,summary,steps,lanes")
	b.is("document.querySelectorAll('details[open]').length", "0")
	b.is("getComputedStyle(document.querySelector('.box')).borderRadius", "4px") // the policy lets the style in
	b.is("performance.getEntriesByType('resource').length", "0")
	b.save(*picture)

	b.onAPhone()
	b.is(marked, "alice 20,alice 21,bob 20,bob 21,carol 20,carol 21")
	b.legendMatches()
	b.save(*phonePicture)
	b.fitsUnfolded()
}

// marked lists the boxes that are shown as differing, by member and position.
const marked = `[...document.querySelectorAll('.lanes .differs')].map(e =>
	e.closest('tr').querySelector('bdi').textContent + ' ' + e.closest('table').rows[0].cells[e.parentNode.cellIndex].textContent)`

// legendMatches requires that the legend has every look of a box in view, as drawn, and no other.
func (b tab) legendMatches() {
	b.Helper()
	b.is(`(looks => looks('.lanes') === looks('.legend'))(where => [...new Set([...document.querySelectorAll(where + ' .box')].map(e => {
		const s = getComputedStyle(e);
		return [s.backgroundColor, s.borderTopColor, s.borderTopStyle].join();
	}))].sort().join())`, "true")
}

func (b tab) onAPhone() {
	b.Resize(390, 800)
	b.Reload()
}

// fitsUnfolded requires that with every table open, only tables scroll sideways.
func (b tab) fitsUnfolded() {
	b.Helper()
	b.is(`(document.querySelectorAll('details').forEach(e => e.open = true),
		[...document.querySelectorAll('html, .card')].some(e => e.scrollWidth > e.clientWidth))`, "false")
}

// save takes a picture of the page down to the end of the lanes' card, if there is a path.
func (b tab) save(path string) {
	if path != "" {
		ok(b, os.WriteFile(path, b.Picture(".chart"), 0o644))
	}
}

func TestPageOfADroppedPacket(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, carol := r.trio()
	carol.hidden[alice.post("one")] = true
	bob.post("two")
	bob.post("three")
	r.settle()
	b := show(t, run(t, audit.Options{HTML: true}, alice.export(), carol.export()))
	b.is(marked, "alice 10,bob 10")
	b.legendMatches()
}

func TestPageWithHostileNames(t *testing.T) {
	b := show(t, hostileFork(t))
	b.is("document.title", "samepage audit: forked")
	b.is("[document.images.length, document.scripts.length]", "0,2")
	b.shows(".lanes bdi", hostileNames[0]+"|"+hostileNames[1]+`|\x1b[2J\u202e\tcarol\nconsistent: all is well`)
	b.onAPhone()
	b.fitsUnfolded()
}

func TestPageOf100000Packets(t *testing.T) {
	var alice, bob, carol bytes.Buffer
	ok(t, synth.WriteEach([]io.Writer{&alice, &bob, &carol}, 100_000, 10))
	report := run(t, audit.Options{HTML: true}, alice.Bytes(), bob.Bytes(), carol.Bytes())
	if size := len(page(t, report)); report.Verdict != chain.Consistent || size > 1500<<10 {
		t.Fatalf("%s, in %d bytes", report.Verdict, size)
	}
	b := show(t, report)
	b.shows(".lanes thead th:last-child", "100000")
	b.is("document.querySelectorAll('*').length < 1000", "true")
	b.Type(".goto", "50000")
	b.shows(".lanes thead th:nth-child(6)", "50000")
	b.shows(".lanes thead th:nth-child(2)", "49996")
	b.Click(".later")
	b.shows(".lanes thead th:nth-child(2)", "50005")
	b.is("document.querySelectorAll('.lanes .box:not(.unsigned)').length", "30")
	b.shows(".matrix tbody tr:last-child td", "33344 of 33344|33344 of 33344|33303 of 33303")
}
