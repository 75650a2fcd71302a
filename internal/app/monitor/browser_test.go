//go:build integration

package monitor

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/testing/browsertest"
)

// tab is the page in a browser.
type tab struct {
	t *testing.T
	*browsertest.Tab
}

func openTab(t *testing.T, addr string) tab {
	b := tab{t, browsertest.New(t)}
	b.Open("http://" + addr)
	b.await("#contact", "live")
	return b
}

func (b tab) await(selector, text string) {
	b.t.Helper()
	eventually(b.t, selector+" shows "+text, func() bool { return strings.Contains(b.Text(selector), text) })
}

// look checks that the page fits a desktop and a phone, in light and dark. It
// saves pictures if SAMEPAGE_SCREENSHOTS names a directory.
func (b tab) look(name string) {
	b.t.Helper()
	backgrounds := map[string]bool{}
	for scheme, width := range map[string]int{"light": 1000, "dark": 340} {
		b.Prefer(scheme)
		b.Resize(width, 600)
		if b.Eval(`[...document.querySelectorAll("html, .card")].some(e => e.scrollWidth > e.clientWidth)`) != "false" {
			b.t.Errorf("%s is wider than %d pixels", name, width)
		}
		backgrounds[b.Eval("getComputedStyle(document.body).backgroundColor")] = true
		if dir := os.Getenv("SAMEPAGE_SCREENSHOTS"); dir != "" {
			check(b.t, os.WriteFile(filepath.Join(dir, name+"-"+scheme+".png"), b.Picture("body"), 0o600))
		}
	}
	if len(backgrounds) != 2 {
		b.t.Errorf("%s looks the same in light and dark", name)
	}
}

func TestPageFollowsARealRoom(t *testing.T) {
	alice, _, carol := realRoom(t, "")
	b := openTab(t, alice.Addr())
	b.await(".verdict", "consistent")
	contains(t, b.Text("table"), "alice", "bob", "carol")
	contains(t, b.Text(".committer"), "alice")
	b.look("consistent")

	carol.stop()
	_, err := alice.room.Send(t.Context(), plaintext, plaintext)
	check(t, err)
	b.await(".alerts", "carol has not acknowledged 2 packets")
	contains(t, b.Text(".verdict"), "unconfirmed")
	contains(t, b.Text("tbody tr:last-child"), "carol", "2 packets for ")
	lacks(t, b.Eval("document.documentElement.outerHTML"), "cellar")
	b.look("silent")
	carol.reopen(t)
	b.await(".verdict", "consistent")
	lacks(t, b.Text("main"), "not acknowledged")

	alice.stop()
	b.await("#lost", "Lost contact")
	lacks(t, b.Text("body"), "consistent", "Every member")
	b.look("lost")
	alice.reopen(t)
	b.await(".verdict", "consistent")
	lacks(t, b.Text("body"), "Lost contact")
	if foreign := b.Eval(`performance.getEntriesByType("resource").filter(r => !r.name.startsWith(origin + "/")).map(r => r.name)`); foreign != "" {
		t.Errorf("the page loaded %s", foreign)
	}
}

func TestPageGivesUpOnAServerThatHangs(t *testing.T) {
	delays := quick
	delays.answer = time.Hour
	r, room := newRig(t, Config{Listen: ":0"}, delays), newFakeRoom(1)
	r.add(room)
	b := openTab(t, r.Addr())
	b.await(".verdict", "consistent")
	room.set(func(*samepage.Status) { // requests hang until this returns
		b.await(".verdict", "unknown")
		lacks(t, b.Text("body"), "consistent")
	})
	b.await(".verdict", "consistent")

	// A laptop wakes an hour later: the verdict goes before any request is made.
	contains(t, b.Eval(`(() => {
		const now = Date.now;
		Date.now = () => now() + 3600e3;
		document.dispatchEvent(new Event("visibilitychange"));
		return document.querySelector(".verdict").innerText;
	})()`), "unknown")
	b.await(".verdict", "consistent")
}

func TestPageShowsHostileNamesAsText(t *testing.T) {
	r := newRig(t, Config{Listen: ":0"}, quick)
	named, forked, offline := newFakeRoom(1), newFakeRoom(2), newFakeRoom(3)
	r.add(named, forked, offline)
	b := openTab(t, r.Addr())
	b.Eval(`getSelection().selectAllChildren(document.querySelector(".card h2 a"))`)
	named.set(func(s *samepage.Status) { s.Length = 1234567 })
	b.await("dl", "1234567")
	if got := b.Eval("getSelection()"); got != named.id.String() {
		t.Errorf("an update changed the selection to %q", got)
	}
	b.Eval("getSelection().empty()")

	offline.set(func(s *samepage.Status) { s.Online = false })
	forked.set(lagging)
	forked.set(func(s *samepage.Status) {
		s.Verdict, s.Members[2].Away, s.Members[1].Name = samepage.Forked, true, "שלום"
		s.Alerts = append(s.Alerts, samepage.Alert{Type: samepage.AlertFork, Member: "שלום", Position: 8, Since: time.Now()})
	})
	named.set(func(s *samepage.Status) { hostileEverywhere(s); s.Members[1].Name = strings.Repeat("W", 128) })
	b.await("main", label(hostile)+" has not acknowledged")
	contains(t, b.Text(".verdict"), "forked")
	if n := b.Eval(`document.querySelectorAll("img").length`); n != "0" {
		t.Errorf("a name made %s images", n)
	}
	b.look("trouble")

	if b.Eval(`(document.body.append(Object.assign(document.createElement("script"), {text: "window.ran = true"})), window.ran)`) != "undefined" {
		t.Error("the content policy lets inline script run")
	}
}
