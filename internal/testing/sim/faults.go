package sim

import (
	"cmp"
	"slices"
	"strings"
)

// serverDoes runs a command about the server.
func (w *world) serverDoes(verb string, a words) {
	switch verb {
	case "loses":
		w.loss = w.number(a.at(0))
	case "junk":
		for range w.number(a.at(0)) {
			m := pick(w, w.members)
			w.broadcast(m.side, w.junk(&m.history))
		}
	case "replays":
		w.replay(a.at(0), a.at(1))
	case "expires":
		w.expired, w.trimmed = true, true
		for _, m := range w.members {
			w.expire(m, w.number(cmp.Or(a.at(0), "0")))
		}
	case "deletes":
		w.expired = true
		for _, m := range w.members {
			if i := m.history.nthLast(w.number(a.at(0))); i >= 0 {
				w.rewrite(m, func(h *history) { h.delete(i) })
			}
		}
	case "counts":
		w.counts = true
	case "limits":
		w.maxPacket = w.number(a.at(0))
	case "frays":
		w.expired, w.trimmed, w.muddled = true, true, true
		for _, m := range w.members {
			w.fray(m, w.number(a.at(0)), w.number(a.at(1)))
		}
	case "renumbers":
		// Numbers that were never used look like an expiry; reused ones do not.
		w.expired, w.muddled = true, true
		for _, m := range w.members {
			first := m.history.last + 1000
			if a.at(0) != "" {
				first = w.number(a.at(0))
			}
			w.rewrite(m, func(h *history) { h.renumber(first) })
		}
	case "splits":
		w.hostile = true
		w.sides++
		for _, m := range w.who(a.at(0)) {
			m.side = w.sides
		}
	case "heals":
		for _, m := range w.members {
			m.side = 0
		}
		w.joinSides()
	default:
		for _, m := range w.who(a.at(0)) {
			w.serverTreats(m, verb, a[1:])
		}
	}
}

// serverTreats runs a command about the server and one member.
func (w *world) serverTreats(m *member, verb string, a words) {
	switch verb {
	case "delays":
		m.latency = w.duration(a.at(0))
	case "holds":
		m.held = true
	case "stalls":
		m.deaf = true
	case "ignores":
		m.loseNext, m.mute = a.at(0), a.at(0) == ""
	case "admits": // what it holds, up to the member's first packet of a kind
		i := slices.IndexFunc(m.uplink, func(f flight) bool { return matches(a.at(0), f.packet) && w.packets[f.packet.ID].by == m.life })
		if i < 0 {
			w.failf("the server holds no %s of %s", a.at(0), m.name)
		}
		for range i + 1 {
			w.land(m)
		}
	case "releases":
		m.held, m.deaf, m.mute = false, false, false
	default:
		w.hostile = true
		w.serverWrongs(m, verb, a)
	}
}

// serverWrongs does to a member what no honest server does.
func (w *world) serverWrongs(m *member, verb string, a words) {
	switch verb {
	case "hides":
		m.hideNext = cmp.Or(a.at(0), "any")
	case "swaps":
		m.swapNext = m.swapped == nil
	case "reorders": // the last two packets, in the archive alone
		if i, j := m.history.nthLast(2), m.history.nthLast(1); i >= 0 {
			w.rewrite(m, func(h *history) {
				x, y := &h.entries[i], &h.entries[j]
				x.ID, x.Packet, y.ID, y.Packet = y.ID, y.Packet, x.ID, x.Packet
			})
		}
	case "forgets": // the nth last packet
		if i := m.history.nthLast(w.number(a.at(0))); i >= 0 {
			w.rewrite(m, func(h *history) { h.entries = slices.Delete(h.entries, i, i+1) })
		}
	case "rolls-back": // to before the nth last packet, and gives the cursors out again
		if i := m.history.nthLast(w.number(a.at(0))); i >= 0 {
			w.rewrite(m, func(h *history) { h.entries, h.last = h.entries[:i], w.number(string(h.entries[i].Cursor))-1 })
		}
	case "loses-room":
		w.rewrite(m, func(h *history) { *h = history{missing: true} })
	default:
		w.failf("unknown command %q", "server "+verb)
	}
}

// replay appends a packet that was sent before: a member's last of a kind, such
// as "alice's message"; or, without a name, any that the server holds.
func (w *world) replay(whose, kind string) {
	w.muddled = true
	if whose == "" {
		if m := pick(w, w.members); len(m.history.entries) > 0 {
			w.broadcast(m.side, pick(w, m.history.entries))
		}
		return
	}
	m := w.who(strings.TrimSuffix(whose, "'s"))[0]
	for _, e := range slices.Backward(m.history.entries) {
		if p := w.packets[e.ID]; p != nil && p.by.name == m.name && p.Kind.String() == kind {
			w.broadcast(m.side, e)
			return
		}
	}
	w.failf("the server has no %s of %s", kind, m.name)
}
