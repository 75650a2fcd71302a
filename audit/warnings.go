package audit

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/names"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// looseEnds warns of all but missing acks that stands against consistent. What a
// later transcript has overtaken does not count.
func (a *auditor) looseEnds() {
	for _, b := range a.branches {
		if b.era == a.latest && b.lost != 0 {
			a.warn("%s found that the server had lost what it had shown, from position %d", b.exporter, b.lost)
			a.advise(stepRestore)
		}
		if b.era == a.latest && b.falseInvite != 0 {
			a.warn("%s, at position %d, gives its invitee other members or keys than the chain does in %s", b.describe(b.falseInvite), b.falseInvite, b.file)
		}
		for _, name := range b.dismissed {
			a.note("the room has dismissed %s, so the acks that it never gave do not count", name)
		}
		if !a.current(b) {
			continue
		}
		// A hole is mended if the exporter went on along a chain that agrees, or has
		// gone and all that it holds is on a chain that has none.
		wentOn := slices.ContainsFunc(b.agrees, func(other *branch) bool {
			left := !b.seat(b.self).present && other.head.N >= b.head.N && other.hole == 0
			return left || wire.Position(other.acks.Acked(b.self, 0)) > b.head.N
		})
		if b.hole != 0 && !wentOn {
			a.warn("the server could not show %s that it missed nothing from position %d on", b.exporter, b.hole)
			a.advise(stepRepair)
		}
		for _, s := range b.waiting {
			a.warn("%s has signed for position %d, which %s was not shown", b.seat(s.Sender).name, s.Claim.N, b.exporter)
		}
		for _, end := range b.ends {
			switch name := b.seat(end.Member).name; {
			case end.Trouble == view.MessagesMissing && !b.overtaken():
				a.warn("%s has acked messages that %s was not shown", name, b.exporter)
			case end.Trouble == view.MessagesHeld && !b.overtaken():
				a.warn("messages from %s wait, at %s, for earlier ones or for their epoch", name, b.exporter)
			case end.Trouble == view.Dispute:
				a.warn("%s holds another message than %s does under one counter", name, b.exporter)
			case end.Trouble == view.LaterEra:
				a.warn("%s has gone on from a recovery that %s was not shown", name, b.exporter)
			case end.Trouble == view.RivalEra:
				a.warn("%s has gone on from another recovery than %s has", name, b.exporter)
				a.advise(stepRecover)
			}
		}
		a.disputes(b)
	}
}

// overtaken reports whether another branch has delivered all that this one waits for.
func (b *branch) overtaken() bool {
	return slices.ContainsFunc(b.agrees, func(other *branch) bool {
		for sender, n := range b.heardOf {
			if other.streams[sender].last() < n {
				return false
			}
		}
		held := slices.ContainsFunc(other.ends, func(end view.LooseEnd) bool { return end.Trouble == view.MessagesHeld })
		return len(b.heardOf) > 0 || other.head.N > b.head.N && !held
	})
}

// common returns the last message of a sender's that two branches share, and
// whether they hold different ones under its counter.
func common(x, y *branch, sender wire.UID) (n wire.Counter, differ bool) {
	n = min(x.streams[sender].last(), y.streams[sender].last())
	ours, weHave := x.streams[sender].id(n)
	theirs, theyHave := y.streams[sender].id(n)
	if !weHave || !theyHave {
		return 0, false
	}
	return n, ours != theirs
}

func (a *auditor) disputes(b *branch) {
	for _, other := range b.agrees {
		for _, s := range b.seats {
			if len(b.streams) == 0 {
				return
			}
			if n, differ := common(b, other, s.uid); differ {
				a.warn("%s and %s hold different messages as number %d from %s", min(b.file, other.file), max(b.file, other.file), n, s.name)
			}
		}
	}
}

// twins warns of members whose names could mislead. Which ones do depends on
// Unicode tables, so it comes after the verdict and has no part in it.
func (a *auditor) twins() {
	for _, b := range a.branches {
		var book names.Book
		added := slices.DeleteFunc(slices.Clone(b.seats), func(s seat) bool { return s.since == 0 })
		tagged := func(s seat) string { return names.Tagged(s.name, s.uid, book.Add(s.uid, s.name).Bad) }
		for _, s := range added {
			entry := book.Add(s.uid, s.name)
			i := slices.IndexFunc(entry.Twins, func(uid wire.UID) bool { return b.seat(uid).name != s.name })
			switch {
			case i >= 0:
				a.warn("%s could be mistaken for %s; tell them apart by UID and fingerprint", tagged(s), tagged(b.seat(entry.Twins[i])))
			case entry.Bad:
				a.warn("the name of %s has characters that do not show; know that member by UID and fingerprint", tagged(s))
			}
		}
	}
}
