package sim

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/membership"
)

func list(items []string, separator string) string {
	return cmp.Or(strings.Join(items, separator), "none")
}

// fact answers a story's question about a member.
func (w *world) fact(m *member, what string, a words) string {
	n := w.state(m)
	v := n.View()
	var items []string
	switch what {
	case "verdict":
		return string(n.Verdict())
	case "finding":
		return string(m.finding)
	case "audit":
		return string(w.checkAuditor())
	case "head":
		return fmt.Sprint(v.Chain.Head().N)
	case "epoch":
		return fmt.Sprint(v.Roster.Epoch())
	case "era":
		return fmt.Sprint(v.Roster.Era())
	case "protocol":
		return fmt.Sprint(v.Roster.Protocol())
	case "copies":
		texts := slices.DeleteFunc(w.records(n, journal.TypeMessage), func(r journal.Record) bool { return r.Message.Text != a.at(0) })
		return fmt.Sprint(len(texts))
	case "waiting":
		for _, text := range n.Waiting() {
			items = append(items, text.Text)
		}
	case "bytes":
		size := 0
		for _, p := range m.published {
			size += len(p.Raw)
		}
		return fmt.Sprint(size)
	case "posts": // by anyone
		return fmt.Sprint(w.second.posts)
	case "uid":
		return fmt.Sprint(v.Self)
	case "committer":
		return cmp.Or(v.Name(v.Roster.Committer()), "none")
	case "standing":
		return errorText(n.Standing())
	case "joined":
		return errorText(n.Joined())
	case "members":
		for _, other := range v.Roster.Members() {
			items = append(items, describeMember(other))
		}
	case "unconfirmed":
		items = v.Owing()
	case "log":
		for _, r := range w.records(n, journal.TypeMessage) {
			items = append(items, w.describeMessage(n, r))
		}
	case "receipts":
		return w.receipts(n, a.at(0))
	case "evidence":
		if e := n.Evidence(); e != nil {
			proof, _, err := e.Check()
			w.must(err)
			items = []string{string(proof), e.A.Name, e.B.Name}
		}
	case "sent":
		count := 0
		for _, p := range m.published {
			if a.at(0) == "" || a.at(0) == p.Kind.String() {
				count++
			}
		}
		return fmt.Sprint(count)
	case "size":
		return fmt.Sprint(stored(m, a.at(0) == "state"))
	case "records":
		_, at := n.Journal()
		return fmt.Sprint(at.Last - at.First + 1)
	case "former":
		for _, other := range v.Former {
			items = append(items, other.Name)
		}
	case "anchor":
		return fmt.Sprint(v.Chain.Anchor().N)
	case "opens":
		return w.opens(m, a.at(0))
	default:
		return w.listFact(m, n, what, a)
	}
	return list(items, " ")
}

// listFact answers a question whose answer has items of several words.
func (w *world) listFact(m *member, n *node.Node, what string, a words) string {
	var items []string
	switch what {
	case "alerts":
		for _, alert := range n.Alerts() {
			items = append(items, describeAlert(alert))
		}
	case "events":
		for _, e := range m.events {
			if slices.Contains(a, string(e.Type)) {
				items = append(items, describeEvent(e))
			}
		}
	case "recoveries":
		for _, r := range n.Recoveries {
			items = append(items, "by "+r.By+map[bool]string{true: " after a fork"}[r.Fork != 0]+map[bool]string{true: " unasked"}[r.Unasked])
		}
	case "operations":
		return w.operations(n)
	default:
		w.failf("unknown fact %q", what)
	}
	return list(items, ", ")
}

func errorText(err error) string {
	if err == nil {
		return "ok"
	}
	return err.Error()
}

func describeMember(m membership.Member) string {
	switch {
	case !m.Added():
		return m.Name + "(pending)"
	case m.Going != 0:
		return m.Name + "(going)"
	case m.Away:
		return m.Name + "(away)"
	}
	return m.Name
}

func describeAlert(a node.Alert) string {
	s := strings.TrimSpace(string(a.Type) + " " + a.Member)
	if a.Type == node.AlertFork || a.Type == node.AlertRollback {
		s += fmt.Sprint(" at ", a.Position)
	}
	return s
}

func describeEvent(e node.Event) string {
	if e.Alert != nil {
		return string(e.Type) + " " + describeAlert(*e.Alert)
	}
	return strings.Join(strings.Fields(string(e.Type)+" "+e.Member+" "+e.Reason), " ")
}

func (w *world) describeMessage(n *node.Node, r journal.Record) string {
	_, _, abandoned, err := n.Receipts(r)
	w.must(err)
	text := strings.TrimSpace(r.Message.Text)
	switch {
	case r.Message.Unreadable:
		return "(unreadable)"
	case r.Message.TooLarge:
		return text + "(too large)"
	case r.Message.Unsent:
		return text + "(unsent)"
	case abandoned:
		return text + "(abandoned)"
	}
	return text
}

func (w *world) receipts(n *node.Node, text string) string {
	for _, r := range w.records(n, journal.TypeMessage) {
		if r.Message.Text != text {
			continue
		}
		v, receipts, _, err := n.Receipts(r)
		w.must(err)
		var parts []string
		for i, uids := range [][]wire.UID{receipts.AckedBy, receipts.ReadBy, receipts.UnackedBy, receipts.Departed} {
			if len(uids) > 0 {
				parts = append(parts, [...]string{"acked ", "read ", "missing ", "for good "}[i]+list(v.Names(uids), " "))
			}
		}
		return list(parts, ", ")
	}
	return "undelivered"
}

// operations lists each pI and pF since the room was set up, and every rejected notice.
func (w *world) operations(n *node.Node) string {
	var items []string
	kv, at := n.Journal()
	for step, err := range journal.Replay(kv, room, at) {
		w.must(err)
		c := step.Result.Change
		if c == nil || c.Op == 0 && c.Rejected == "" || step.Position <= w.setUp {
			continue
		}
		what := c.Op.String() + c.Notice.String()
		switch {
		case c.Kind == wire.Initial && c.Op == membership.OpAdd:
			what = "welcome"
		case c.Kind == wire.Final && c.Outcome != membership.Complete:
			what = c.Outcome.String()
		}
		targets := cmp.Or(strings.Join(step.View.Names(c.Targets), "+"), step.View.Name(c.Target))
		item := strings.Fields(step.View.Name(c.By) + " " + what + " " + targets)
		if c.Rejected != "" {
			item = append(item[:min(len(item), 2)], "(rejected)")
		}
		items = append(items, strings.Join(item, " "))
	}
	return list(items, ", ")
}

// stored returns the bytes in a member's store, or in the part that it holds in memory.
func stored(m *member, stateOnly bool) (size int) {
	for _, write := range m.store.Writes() {
		if !stateOnly || write.Table == 's' {
			size += len(write.Value)
		}
	}
	return size
}

// opens says whether a thief of a member's store could decrypt a message from
// the server. Any 32 bytes of the state are tried as the secret.
func (w *world) opens(m *member, text string) string {
	i := slices.IndexFunc(w.messages, func(sent *message) bool { return sent.text == text && w.packets[sent.id] != nil })
	if i < 0 {
		w.failf("nobody sent %q", text)
	}
	p := w.packets[w.messages[i].id].Packet
	if bytes.Contains(p.Raw, []byte(text)) {
		return "yes, as anyone can"
	}
	var state []byte
	if secret, held := w.storedSecret(m, w.state(m)); held {
		state = secret[:]
	}
	for _, write := range m.store.Writes() {
		if write.Table == 's' {
			state = append(state, write.Value...)
		}
	}
	for ; len(state) >= len(membership.Secret{}); state = state[1:] {
		var ring seal.Keyring
		ring.Add(p.Epoch, membership.Secret(state))
		if _, _, err := ring.Open(p); err == nil {
			return "yes"
		}
	}
	return "no"
}
