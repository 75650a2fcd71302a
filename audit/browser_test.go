//go:build integration

package audit_test

import (
	"bytes"
	"context"
	"flag"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/testing/browsertest"
	"github.com/samepage-go/samepage/internal/testing/synth"
)

var picture = flag.String("picture", "", "save a picture of the forked room's page in this file")

type tab struct {
	*testing.T
	ctx context.Context
}

// show opens a report's page from a file, as its reader would.
func show(t *testing.T, report *audit.Report) tab {
	path := filepath.Join(t.TempDir(), "audit.html")
	ok(t, os.WriteFile(path, []byte(page(t, report)), 0o600))
	b := tab{t, browsertest.New(t)}
	b.do(chromedp.EmulateViewport(1000, 640), chromedp.Navigate((&url.URL{Scheme: "file", Path: path}).String()))
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	ok(b, chromedp.Do(b.ctx, steps...))
}

func (b tab) is(expression, want string) {
	b.Helper()
	got, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	if ok(b, err); got != want {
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
	r.swap(alice, bob, carol)
	files := inputs(alice.export(), bob.export(), carol.export())
	for i, name := range []string{"alice.jsonl", "bob.jsonl", "carol.jsonl"} {
		files[i].Name = name
	}
	report, err := audit.Run(t.Context(), files, audit.Options{HTML: true})
	ok(t, err)

	b := show(t, report)
	b.shows("#verdict, .lanes thead .fork", "forked|20")
	b.shows(".lanes bdi", "alice|bob|carol|dave")
	b.is("[...document.querySelectorAll('.lanes td.fork .box')].map(e => e.firstChild.data + ' ' + e.className)",
		"alice box acked side1,alice box acked side1,bob box unacked side2,alice box unacked")
	b.is("getComputedStyle(document.querySelector('.box')).borderRadius", "4px") // the policy lets the style in
	b.is("performance.getEntriesByType('resource').length", "0")
	if *picture != "" {
		b.do(chromedp.EmulateViewport(1000, 908))
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		ok(t, err)
		ok(t, os.WriteFile(*picture, png, 0o644))
	}
}

func TestPageWithHostileNames(t *testing.T) {
	b := show(t, hostileFork(t))
	b.is("document.title", "samepage audit: forked")
	b.is("[document.images.length, document.scripts.length]", "0,2")
	b.shows(".lanes bdi", hostileNames[0]+"|"+hostileNames[1]+`|\x1b[2J\u202e\tcarol\nconsistent: all is well`)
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
	b.do(chromedp.SendKeys(chromedp.CSS(".goto"), "50000"))
	b.shows(".lanes thead th:nth-child(8)", "50000")
	b.shows(".lanes thead th:nth-child(2)", "49994")
	b.do(chromedp.Click(chromedp.CSS(".later")))
	b.shows(".lanes thead th:nth-child(2)", "50005")
	b.is("document.querySelectorAll('.lanes .box.acked').length", "36")
	b.shows(".matrix tbody tr:last-child td", "33344 of 33344|33344 of 33344|33303 of 33303")
}
