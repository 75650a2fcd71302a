package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// words are the arguments of a command. A missing one reads as "".
type words []string

func (a words) at(i int) string {
	if i < len(a) {
		return a[i]
	}
	return ""
}

func (w *world) duration(s string) time.Duration {
	d, err := time.ParseDuration(s)
	w.must(err)
	return d
}

func (w *world) number(s string) int {
	n, err := strconv.Atoi(strings.TrimSuffix(s, "%"))
	w.must(err)
	return n
}

// who returns the members in a list such as "alice,bob", or all for "everyone".
func (w *world) who(list string) (members []*member) {
	if list == "everyone" {
		return slices.Clone(w.members)
	}
	if list == "watcher" && w.watcher != nil {
		return []*member{&w.watcher.member}
	}
	for name := range strings.SplitSeq(list, ",") {
		m := w.member(name)
		if m == nil {
			w.failf("nobody is called %q", name)
		}
		members = append(members, m)
	}
	return members
}

// do runs one command. It returns a refusal that a user would get; a mistake in
// the command itself is a failure.
func (w *world) do(line string) (err error) {
	w.logf("%s", line)
	a := words(strings.Fields(line))
	switch {
	case a[0] == "room":
		w.found(a[1:])
	case a[0] == "wait":
		w.run(w.duration(a.at(1)), nil)
	case a[0] == "settle":
		w.settle()
	case a[0] == "server":
		w.serverDoes(a.at(1), a[min(2, len(a)):])
	case a[0] == "board":
		w.boardDoes(a.at(1), a[min(2, len(a)):])
	case a[0] == "watcher":
		w.watcherDoes(a.at(1), a[min(2, len(a)):])
	case a.at(1) == "join":
		return w.join(a[0], cmp.Or(a.at(2), a[0]))
	default:
		for _, m := range w.who(a[0]) {
			err = errors.Join(err, w.memberDoes(m, a.at(1), a[min(2, len(a)):]))
		}
	}
	return err
}

// try runs a command that may well be refused.
func (w *world) try(line string) {
	if err := w.do(line); err != nil {
		w.logf("  refused: %v", err)
	}
}

// found makes a room of the members named, with the settings among them.
func (w *world) found(args words) {
	var names []string
	durations := map[string]*time.Duration{"grace": &w.policy.Grace, "timeout": &w.policy.Timeout,
		"heartbeat": &w.policy.Heartbeat, "evict-after": &w.policy.EvictAfter}
	for _, arg := range args {
		switch name, value, isSetting := strings.Cut(arg, "="); {
		case !isSetting:
			names = append(names, name)
		case name == "order":
			w.policy.Order = membership.Order(value)
		case name == "protocol":
			w.legacy = value == "1"
		case durations[name] != nil:
			*durations[name] = w.duration(value)
		default:
			w.failf("unknown setting %q", name)
		}
	}
	w.policy = w.policy.WithDefaults()
	founder := w.newMember(names[0])
	founder.history.missing = true
	n, err := node.Found(founder.store, w.config(founder), w.clock(founder), room, founder.name, w.policy)
	w.must(err)
	w.start(founder, n)
	w.run(time.Second, func() bool { return n.View().Since != 0 })
	for _, name := range names[1:] {
		w.must(w.invite(founder, name, time.Hour))
		w.must(w.join(name, name))
		w.run(time.Second, func() bool { return w.member(name).node.Joined() == nil })
	}
	w.run(2*w.policy.Grace, nil)
	w.setUp = n.View().Chain.Head().N
	for _, m := range w.members {
		m.events, m.published = nil, nil
	}
}

func (w *world) invite(m *member, label string, ttl time.Duration) error {
	return w.inviteMany(m, label, ttl, 1)
}

func (w *world) inviteMany(m *member, label string, ttl time.Duration, uses int) error {
	w.findAnchor(m)
	t, err := m.node.InviteMany(w.clock(m), w.clock(m).Add(ttl), uses)
	if err != nil {
		return err
	}
	w.flush(m)
	w.run(2*w.policy.Grace, func() bool {
		if err = errStopped; m.node != nil {
			err = m.node.Invited(t)
		}
		return !errors.Is(err, node.ErrNotYet)
	})
	if err == nil {
		w.tokens[label] = invitation{t, m}
	}
	return err
}

// join starts a joiner. A new home is shown what its inviter is shown.
func (w *world) join(name, label string) error {
	t, given := w.tokens[label]
	if !given {
		return errors.New("no such token")
	}
	m := w.member(name)
	entries := cmp.Or(m, t.from).history.entries
	i := slices.IndexFunc(entries, func(e node.Entry) bool { return e.ID == t.Invite })
	if i < 0 {
		return errors.New("the server does not have this invite")
	}
	var n *node.Node
	var err error
	if m == nil {
		m = w.newMember(name)
		m.history, m.side = t.from.history.clone(), t.from.side
		n, err = node.Enter(m.store, w.config(m), w.clock(m), t.Token, entries[i].Packet, name)
	} else {
		n = w.state(m)
		err = n.Rejoin(w.clock(m), t.Token, entries[i].Packet, name)
	}
	switch {
	case err == nil:
		m.rekey = 0
		w.start(m, n)
	case m.life == nil:
		w.members = w.members[:len(w.members)-1]
	}
	return err
}

var errStopped = errors.New("it is not running")

// memberDoes runs a command about a home.
func (w *world) memberDoes(m *member, verb string, a words) error {
	switch verb {
	case "stop":
		w.stop(m)
	case "start":
		if m.node == nil {
			w.start(m, w.state(m))
		}
	case "restart":
		w.stop(m)
		w.start(m, w.state(m))
	case "upgrades":
		m.old = false
		w.stop(m)
		w.start(m, w.state(m))
	case "dies":
		m.trap = trap{a.at(0), a.at(1)}
	case "reconnect":
		w.hangUp(m, errCut)
	case "clock":
		m.skew += w.duration(a.at(0))
		m.since, m.unechoed = w.now, never
		w.hangUp(m, errResume) // as the Room does when it notices
	case "backup":
		m.backup = copyStore(m.store)
	case "restore":
		w.stop(m)
		m.store, w.lied = copyStore(m.backup), true
		w.start(m, w.state(m))
	case "copy":
		twin := w.newMember(a.at(0))
		twin.store, twin.history, w.lied = copyStore(m.store), m.history.clone(), true
		w.start(twin, w.state(twin))
	case "lies":
		w.lie(m, a.at(0), a[1:])
	default:
		if m.node == nil {
			return errStopped
		}
		err := w.userDoes(m, verb, a)
		if m.node != nil {
			w.flush(m)
		}
		return err
	}
	return nil
}

// expand turns a word such as "big*5000" into a text of that many bytes.
func expand(word string) string {
	text, size, _ := strings.Cut(word, "*")
	n, _ := strconv.Atoi(size)
	return text + strings.Repeat(" ", max(0, n-len(text)))
}

// userDoes makes a request of a running member.
func (w *world) userDoes(m *member, verb string, a words) (err error) {
	n, now := m.node, w.clock(m)
	switch verb {
	case "send":
		for _, text := range a {
			var id wire.PacketID
			text = expand(text)
			if id, err = n.Send(now, text); err == nil {
				w.accepted(m, id, text)
			}
		}
	case "invite":
		return w.invite(m, a.at(0), w.duration(cmp.Or(a.at(1), "24h")))
	case "rekey":
		var request uint64
		request, err = n.Rekey(now)
		m.rekey = max(m.rekey, request)
	case "rekeys":
		for range w.number(a.at(0)) {
			err = errors.Join(err, w.userDoes(m, "rekey", nil))
			w.flush(m)
			w.run(50*time.Millisecond, nil)
		}
	case "remove":
		w.name(n.View(), a...)
		for _, name := range a {
			_, err = n.Remove(now, name)
		}
	case "leave":
		w.named |= m.life.bit
		return n.Leave(now)
	case "dismiss":
		_, err = n.Dismiss(now, a.at(0))
	case "recover":
		w.name(n.View(), a...)
		if err = n.Recover(now, a); err == nil {
			m.without = len(a) > 0
		}
	case "read":
		return w.markRead(m)
	case "prune":
		return w.prune(m)
	case "compare":
		return w.compare(m, now, w.who(a.at(0))[0])
	case "share":
		return w.share(m, a.at(0), w.number(a.at(1)))
	case "hosts":
		w.host(m, w.number(a.at(0)))
	case "waits":
		n.AskAcks()
	default:
		w.failf("unknown command %q", verb)
	}
	return err
}

func (w *world) markRead(m *member) error {
	_, at := m.node.Journal()
	var marks []acks.Mark
	for seq := m.node.ReadUpTo() + 1; seq <= m.node.LastMessage; seq++ {
		if r, found := m.node.Message(seq); found && r.Life == at.Life && !r.Message.Unsent {
			marks = append(marks, r.Message.Mark)
		}
	}
	return m.node.MarkRead(w.clock(m), m.node.LastMessage, at.Life, marks)
}

func (w *world) prune(m *member) error {
	if !w.lied {
		w.checkReceipts(m) // while the records are there
	}
	pruner, err := m.node.Pruner()
	if err != nil {
		return err
	}
	checkpoint, err := pruner.Checkpoint()
	if w.must(err); checkpoint.Seq == 0 {
		return fmt.Errorf("%s has nothing to prune", m.name)
	}
	if err = m.node.Prune(checkpoint); err == nil {
		m.life.pruned = true
		w.stats.Prunes++
	}
	return err
}
