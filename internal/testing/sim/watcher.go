package sim

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

// watcher follows the room from outside, and is shown what one member is shown.
// Each look starts it from its store.
type watcher struct {
	member // its node is that of its last look
	beside *member
}

// watcherDoes runs a command about the watcher.
func (w *world) watcherDoes(verb string, a words) {
	switch {
	case verb == "follows" && w.watcher == nil:
		o := &watcher{member{name: "watcher", store: new(journal.Memory)}, w.who(a.at(0))[0]}
		n, err := node.Watch(o.store, w.config(&o.member), w.clock(&o.member), room)
		w.must(err)
		_, err = n.Flush(w.clock(&o.member))
		w.must(err)
		w.watcher = o
		w.look()
	case verb == "follows" || verb == "looks":
		w.look()
	case verb == "stays": // up, and is shown nothing
		for end := w.now + w.duration(a.at(0)); w.now < end; {
			w.run(time.Second, nil)
			_, err := w.watcher.node.Flush(w.clock(&w.watcher.member))
			w.must(err)
		}
	default:
		w.failf("unknown command %q", "watcher "+verb)
	}
}

// look has the watcher read both servers to their ends.
func (w *world) look() {
	o := w.watcher
	if o == nil {
		return
	}
	o.node = nil
	o.node = w.state(&o.member)
	for tries := 0; w.watcherReads(o); tries++ {
		if tries > 4 {
			w.failf("the watcher never finds its place")
		}
	}
	if b := &w.second; b.on && !b.down {
		o.node.ReadBoard(b.entries[b.oldest:], true)
		o.node.PostNow()
	}
	out, err := o.node.Flush(w.clock(&o.member))
	w.must(errors.Join(err, out.Trouble))
	if len(out.Publish) > 0 || len(w.records(o.node, journal.TypeMessage)) > 0 {
		w.failf("the watcher sends the room a packet, or keeps a message")
	}
	w.post(o.name, out.Post)
	w.logf("  the watcher is %s (head %d)", o.node.Verdict(), o.view().Chain.Head().N)
	w.checkWatcher()
}

// watcherReads opens the room once, and reports whether to do so again.
func (w *world) watcherReads(o *watcher) (again bool) {
	h, opts := &o.beside.history, o.node.Open()
	from := 0
	if opts.From != "" {
		from = slices.IndexFunc(h.entries, func(e node.Entry) bool { return e.Cursor == opts.From })
	}
	past := from < 0 && opts.After && w.counts && h.follows(opts.From)
	switch {
	case h.missing:
		return o.node.Closed(transport.ErrNoRoom)
	case from < 0 && !past:
		return o.node.Closed(transport.ErrNoCursor)
	}
	entries := slices.Clone(h.entries[max(from, 0):])
	if opts.From == "" && len(entries) > 0 && w.trimmed && entries[0].Cursor != "1" {
		entries[0].AfterGap = true
	}
	return o.node.Receive(w.clock(&o.member), node.Batch{Entries: entries, Past: past, Gap: h.gapAtEnd, Live: true, MaxPacket: w.maxPacket})
}

// checkWatcher holds the watcher to what it says.
func (w *world) checkWatcher() {
	m := &w.watcher.member
	if e := m.node.Evidence(); e != nil {
		if _, _, err := e.Check(); err != nil {
			w.failf("the watcher's evidence proves nothing: %v", err)
		}
	}
	switch verdict := m.node.Verdict(); {
	case w.lied:
	case verdict == chain.Forked && !w.hostile:
		w.failf("the watcher cries wolf: fork")
	case verdict == chain.Consistent && w.tip(m) == nil:
		if !w.justEmptied(m.view()) {
			w.failf("the watcher says consistent of a chain that no member has")
		}
	case verdict == chain.Consistent:
		w.checkSigned(m, m.view().Chain.Head().N, "consistent")
	}
}

// justEmptied reports whether a view ends with the last member's leaving, after a chain
// that a member has. A watcher can read that notice before its sender does.
func (w *world) justEmptied(v *view.View) bool {
	before, _ := v.Chain.Hash(v.Chain.Head().N - 1)
	present := func(m membership.Member) bool { return m.Added() && m.Going != membership.Left }
	return w.links[before] != nil && !slices.ContainsFunc(v.Roster.Members(), present)
}

// checkWatcherAtRest requires the watcher of a room at rest to have the members'
// verdict, unless the server has wronged it or left it at a hole. Its transcript must audit.
func (w *world) checkWatcherAtRest() {
	if w.look(); w.watcher == nil || w.watcher.view().Chain.Head().N == 0 {
		return
	}
	o := w.watcher
	inputs := []audit.Input{{Name: o.name, Reader: w.export(o.node)}}
	var live *member
	for _, m := range w.members {
		if inside(m) {
			live, inputs = m, append(inputs, audit.Input{Name: m.name, Reader: w.export(m.node)})
		}
	}
	report, err := audit.Run(context.Background(), inputs, audit.Options{})
	if w.must(err); report.Verdict == chain.Invalid || report.Fork != nil && !w.hostile {
		w.failf("the audit cries wolf at the watcher's transcript: %s", report.Summary)
	}
	if live == nil || w.hostile || w.expired && (o.node.AtHole() || o.view().Roster.Legacy() || o.view().Roster.Era() != 0) {
		return
	}
	if w.tip(&o.member) != w.tip(live) || len(o.view().Owing()) == 0 && o.node.Verdict() != chain.Consistent {
		w.failf("the watcher is %s at %d, in a room at rest at %d", o.node.Verdict(), o.view().Chain.Head().N, live.view().Chain.Head().N)
	}
}
