package audit_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
)

var hostileNames = []string{`<img src=x onerror="document.title='hacked'">`, `</script><script>document.title='hacked'</script>`, "\x1b[2J\u202e\tcarol\nconsistent: all is well"}

func page(t testing.TB, report *audit.Report) string {
	var b strings.Builder
	ok(t, report.WriteHTML(&b))
	return b.String()
}

func hostileFork(t testing.TB) *audit.Report {
	r := newRoom(t, "")
	alice := r.found(hostileNames[0])
	bob, carol := alice.admit(hostileNames[1]), alice.admit(hostileNames[2])
	alice.say("the secret")
	r.swap(alice, bob, carol)
	return expect(t, chain.Forked, alice.export(), carol.export(), evidenceFile(t, *carol.Evidence()))
}

func TestNamesStayText(t *testing.T) {
	report := hostileFork(t)
	for _, bad := range []string{"\x1b", "\u202e", "\t", "\nconsistent", "the secret"} {
		if strings.Contains(text(t, report), bad) || strings.Contains(page(t, report), bad) {
			t.Errorf("%q got through", bad)
		}
	}
	if html := page(t, report); strings.Contains(html, "<img") || strings.Count(html, "</script>") != 2 {
		t.Error("a name became markup")
	}
}

func TestAckMatrix(t *testing.T) {
	eachOrder(t, func(r *room) {
		alice, bob, carol := r.trio()
		alice.say("1")
		bob.do(bob.Leave(r.now))
		dave := alice.admit("dave")
		alice.say("2")
		carol.offline = true
		alice.say("3", "4")
		dave.say("5")
		html := page(r, expect(r, chain.Unconfirmed, alice.export(), bob.export(), carol.export(), dave.export()))
		rows := strings.NewReplacer(`<td class="none">&ndash;</td>`, " -", `<td class="good">`, " ", `<td class="doubtful">`, " !", "</td>", "", "</th>", "").Replace(html)
		contains(r, rows, ">alice 4 of 4 - - 1 of 1<", ">bob 1 of 1 - - -<", ">carol !2 of 4 - - !0 of 1<", ">dave 3 of 3 - - 1 of 1<")
	})
}

func TestPageNamesAnEarlierForkAboveThePicture(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, carol := r.trio()
	r.swap(alice, bob, carol)
	alice.do(alice.Recover(r.now, nil))
	alice.say("afterwards")
	report := expect(t, chain.Consistent, alice.export(), bob.export(), carol.export())
	html := page(t, report)
	lead, _, _ := strings.Cut(html, "</section>")
	contains(t, lead, "This room forked earlier", "At position 10: ", "the other way round")
	if jargon := regexp.MustCompile(`[ >"]p[IF]\b`).FindString(html + text(t, report)); jargon != "" {
		t.Errorf("the page says %q", jargon)
	}
}

func TestStepsFitWhatIsUnconfirmed(t *testing.T) {
	steps := []string{"pauses at a hole", "Restore the server", "that are behind", "samepage dismiss"}
	advises := func(want string, files ...[]byte) string {
		t.Helper()
		report := expect(t, chain.Unconfirmed, files...)
		for _, step := range steps {
			if strings.Contains(text(t, report), step) != (step == want) || strings.Contains(page(t, report), step) != (step == want) {
				t.Errorf("want only the step %q, but %q is otherwise:\n%s", want, step, text(t, report))
			}
		}
		return page(t, report)
	}
	alice, bob, _ := newRoom(t, "").trio()
	alice.say("1")
	contains(t, advises("pauses at a hole", alice.sign(append(alice.records(), journal.Record{Type: journal.TypePause}))), `"paused":11`)
	advises("Restore the server", alice.sign(append(alice.records(), journal.Record{Type: journal.TypeRollback, Position: 9})))
	bob.offline = true
	alice.say("2")
	advises("that are behind", alice.export())
	alice.remove("bob")
	advises("samepage dismiss", alice.export())
}

func TestPageOfAnInvalidFile(t *testing.T) {
	contains(t, page(t, expect(t, chain.Invalid, []byte("<b>"))), `id="verdict">invalid<`, "1.jsonl, line 1")
}
