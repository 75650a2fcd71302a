package xmpp

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/transport"
)

// history is a made-up room: its messages, and the packets that they carry.
type history struct {
	records []record
	packets [][]byte
	ends    []int // the index of each packet's last fragment
}

func (h *history) add(nick string, f *fragment) {
	m := message{From: "r@s/" + nick, Type: "groupchat"}
	if f != nil {
		m.Fragments = []fragmentXML{f.xml()}
	}
	h.records = append(h.records, newRecord(archiveID(fmt.Sprint("id", len(h.records))), &m))
}

func (h *history) say(n int) {
	for range n {
		h.add("talker", &split(fmt.Sprint("t", len(h.records)), []byte("hi"))[0])
	}
}

// randomHistory interleaves senders, some of whom die half way, with chat and
// with an outsider who copies their fragments and changes the bytes.
func randomHistory(rng *rand.Rand) *history {
	h := &history{}
	var sending [3]struct {
		packet []byte
		left   []fragment
	}
	for n := range 60 {
		i := rng.IntN(len(sending))
		s := &sending[i]
		if len(s.left) == 0 || rng.IntN(12) == 0 {
			s.packet = bytes.Repeat([]byte{byte(n)}, 1+rng.IntN(2)*rng.IntN(4*fragmentSize))
			s.left = split(fmt.Sprint("p", n), s.packet)
		}
		f := s.left[0]
		if forged := f; rng.IntN(6) == 0 {
			h.add("chatter", nil)
		} else if rng.IntN(3) == 0 && f.part > 0 {
			forged.data = bytes.Repeat([]byte{0xff}, len(f.data))
			h.add("outsider", &forged)
		}
		h.add(fmt.Sprint("sender", i), &f)
		if s.left = s.left[1:]; f.last() {
			h.packets, h.ends = append(h.packets, s.packet), append(h.ends, len(h.records)-1)
		}
	}
	return h
}

// archive serves a history in pages.
type archive struct {
	records []record
	oldest  int  // earlier records have expired
	size    int  // of a page
	lenient bool // an expired id is not an error, as in ejabberd
	founder bool // the reader made the room
}

// read follows a room from a cursor. The reader joined before the record at
// joined, and the archive holds those before held, one more at each page.
func (a archive) read(from transport.Cursor, joined, held int) ([]transport.Entry, error) {
	seq, err := newSequencer(from)
	if err != nil {
		return nil, err
	}
	if a.founder && from == "" {
		seq.blind = 0
	}
	f := newFollower(seq)
	live := slices.DeleteFunc(slices.Clone(a.records[joined:]), func(r record) bool { return r.fragment == nil })
	for ; f.paging && err == nil; held = min(held+1, len(a.records)) {
		start := a.oldest + 1 + slices.IndexFunc(a.records[a.oldest:], func(r record) bool { return r.id == f.after })
		if start == a.oldest && f.after != "" && !a.lenient {
			err = f.unknownStart()
			continue
		}
		var firstLive *record
		if len(live) > 0 && slices.ContainsFunc(a.records[:min(held+1, len(a.records))], func(r record) bool { return r.mark == live[0].mark }) {
			firstLive = &live[0]
		}
		end := min(start+a.size, held)
		err = f.page(a.records[start:end], end == held, firstLive)
	}
	for _, r := range live {
		if err == nil {
			err = f.live(r)
		}
	}
	if seq.gap {
		f.entries = append(f.entries, transport.Entry{AfterGap: true}) // stands for Batch.Gap
	}
	return f.entries, err
}

func (a archive) readAll(from transport.Cursor) ([]transport.Entry, error) {
	return a.read(from, len(a.records), len(a.records))
}

func holds(entries []transport.Entry, packets [][]byte) bool {
	return slices.EqualFunc(entries, packets, func(e transport.Entry, p []byte) bool { return bytes.Equal(e.Data, p) && !e.AfterGap })
}

func TestRow17EveryReaderGetsTheSamePackets(t *testing.T) {
	for seed := range uint64(30) {
		rng := rand.New(rand.NewPCG(seed, 17))
		h := randomHistory(rng)
		a := archive{records: h.records, size: 2 + rng.IntN(20), founder: true}
		live, err := a.read("", 0, 0)
		if err != nil || !holds(live, h.packets) {
			t.Fatalf("seed %d: live, got %d packets of %d, and %v", seed, len(live), len(h.packets), err)
		}
		for i, e := range live {
			joined := h.ends[i] + 1 + rng.IntN(len(h.records)-h.ends[i])
			got, err := a.read(e.Cursor, joined, joined+rng.IntN(len(h.records)-joined+1))
			if err != nil || !holds(got, h.packets[i:]) {
				t.Fatalf("seed %d: from packet %d, got %d packets of %d, and %v", seed, i, len(got), len(h.packets[i:]), err)
			}
			if !slices.EqualFunc(got, live[i:], func(a, b transport.Entry) bool { return a.Cursor == b.Cursor }) {
				t.Fatalf("seed %d: from packet %d, the cursors differ", seed, i)
			}
		}
	}
}

// skipped returns the first packet that got passes over without saying so, or -1.
// It also returns the index in want of each entry.
func skipped(got []transport.Entry, want [][]byte, whole bool) (at int, places []int) {
	next := 0
	for _, e := range got {
		if e.Cursor == "" {
			return -1, places // a gap after the last
		}
		i := next + slices.IndexFunc(want[next:], func(p []byte) bool { return bytes.Equal(p, e.Data) })
		if i < next || i > next && !e.AfterGap {
			return next, places
		}
		next, places = i+1, append(places, i)
	}
	if whole && next < len(want) {
		return next, places
	}
	return -1, places
}

// However much has expired, no packet whose end is still in the archive is passed
// over without ErrNoCursor or a gap: not from the oldest, not from a cursor, and
// not from a cursor that was itself given after the expiry.
func TestExpiryNeverSkips(t *testing.T) {
	outcomes := map[string]int{}
	for seed := range uint64(6) {
		h := randomHistory(rand.New(rand.NewPCG(seed, 1)))
		a := archive{records: h.records, size: 7, lenient: seed%2 == 0, founder: true}
		all, _ := a.readAll("")
		a.founder = false
		var check func(i int, from transport.Cursor, again int)
		check = func(i int, from transport.Cursor, again int) {
			got, err := a.readAll(from)
			at, places := skipped(got, h.packets[i:], err == nil)
			if at >= 0 || err != nil && !errors.Is(err, transport.ErrNoCursor) {
				t.Fatalf("seed %d: from packet %d (%q) with %d expired, packet %d was skipped, with %v", seed, i, from, a.oldest, i+at, err)
			}
			outcomes[fmt.Sprint(err != nil, slices.ContainsFunc(got, func(e transport.Entry) bool { return e.AfterGap }))]++
			for n, place := range places[:min(again, len(places))] {
				check(i+place, got[n].Cursor, 0)
			}
		}
		for i, e := range all {
			for a.oldest = max(0, h.ends[i]-8); a.oldest <= h.ends[i]+1; a.oldest++ {
				check(i, e.Cursor, 2)
			}
			a.oldest = h.ends[i]
			check(i, "", 4)
		}
	}
	if len(outcomes) < 3 {
		t.Fatalf("the outcomes were one-sided: %v", outcomes)
	}
}

func TestOnlyALostBeginningIsAGap(t *testing.T) {
	h, parts := &history{}, split("p", make([]byte, 3*fragmentSize))
	h.say(1)
	h.add("slow", &parts[0])
	h.add("dead", &parts[0])
	h.say(2)
	h.add("dead", &parts[1])
	h.add("slow", &parts[1])
	h.say(1)
	h.add("slow", &parts[2])
	h.say(1)
	h.add("outsider", &parts[2])
	h.say(1)
	gaps := func(a archive, from transport.Cursor) (text string) {
		got, err := a.readAll(from)
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range got {
			text += map[bool]string{false: ".", true: "G"}[e.AfterGap]
		}
		return text
	}
	whole := archive{records: h.records, size: 4, founder: true}
	all, _ := whole.readAll("")
	upToOutsider := h.records[:10]
	for i, c := range []struct{ got, want string }{
		{gaps(whole, ""), "......."},
		{gaps(whole, all[2].Cursor), "....."},
		{gaps(archive{records: upToOutsider, size: 4}, ""), "......"},
		{gaps(archive{records: upToOutsider, size: 4, oldest: 2}, ""), "...G"},
		{gaps(archive{records: upToOutsider, size: 4, oldest: 3}, all[2].Cursor), "..G"},
		{gaps(archive{records: h.records[:9], size: 4, oldest: 3}, ""), "...G"},
		{gaps(archive{records: h.records[:8], size: 4, oldest: 3}, ""), "..."},
	} {
		if c.got != c.want {
			t.Errorf("case %d: the entries are %s, want %s", i, c.got, c.want)
		}
	}

	// Far enough from the oldest message, no beginning can have expired unseen.
	h.say(maxGap)
	h.add("outsider", &parts[2])
	late, _ := archive{records: h.records, size: pageSize}.readAll("")
	if last := late[len(late)-1]; last.AfterGap || strings.Count(string(last.Cursor), ":") != 4 {
		t.Errorf("the last entry is %+v", last)
	}
}

func TestCursorOutlivesAnAbandonedPacket(t *testing.T) {
	h := &history{}
	h.say(1)
	h.add("dead", &split("d", make([]byte, 2*fragmentSize))[0])
	h.say(5)
	a := archive{records: h.records, size: 4}
	all, _ := a.readAll("")
	a.oldest = 4
	if got, err := a.readAll(all[4].Cursor); err != nil || len(got) != 2 {
		t.Fatalf("got %d packets, and %v", len(got), err)
	}
}

func TestRow19RewrittenAndReusedArchiveIDs(t *testing.T) {
	h := randomHistory(rand.New(rand.NewPCG(19, 19)))
	reused := slices.Clone(h.records)
	for i := range reused {
		reused[i].id = archiveID(fmt.Sprint("id", i/2))
	}
	a := archive{records: reused, size: 9, founder: true}
	all, err := a.read("", 20, 30)
	if err != nil || !holds(all, h.packets) {
		t.Fatalf("with each id used twice, got %d packets of %d, and %v", len(all), len(h.packets), err)
	}
	for i, e := range all {
		if got, err := a.readAll(e.Cursor); err != nil || !holds(got, h.packets[i:]) {
			t.Fatalf("with each id used twice, from packet %d got %d packets, and %v", i, len(got), err)
		}
	}

	// The room gives its live messages other ids than its archive does.
	seq, _ := newSequencer("")
	seq.blind = 0
	f := newFollower(seq)
	live := slices.DeleteFunc(slices.Clone(reused[20:]), func(r record) bool { return r.fragment == nil })
	for f.paging && err == nil {
		start := 1 + slices.IndexFunc(h.records, func(r record) bool { return r.id == f.after })
		err = f.page(h.records[start:30], true, &live[0])
	}
	for _, r := range live {
		err = errors.Join(err, f.live(r))
	}
	if err != nil || !holds(f.entries, h.packets) {
		t.Fatalf("with ids rewritten, got %d packets of %d, and %v", len(f.entries), len(h.packets), err)
	}
}

func TestBrokenArchivesFailTheStream(t *testing.T) {
	h := &history{}
	h.say(9)
	r := h.records
	for want, steps := range map[error]func(*follower) error{
		errArchiveMoved: func(f *follower) error { return errors.Join(f.page(r[:3], false, nil), f.page(r[5:], true, nil)) },
		errOrderDiffers: func(f *follower) error { return errors.Join(f.page(r[:5], true, &r[2]), f.live(r[2]), f.live(r[4])) },
		errArchiveStuck: func(f *follower) error { return errors.Join(f.page(r[:3], false, nil), f.page(r[:3], false, nil)) },
		errArchiveLags: func(f *follower) (err error) {
			for err == nil && f.paging {
				err = f.page(r[:3], true, &r[5])
			}
			return err
		},
	} {
		seq, _ := newSequencer("")
		if err := steps(newFollower(seq)); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestSlowPacketsAreDroppedAtTheSamePlaceByAll(t *testing.T) {
	for _, c := range []struct {
		parts, between int
		kept           bool
	}{{2, maxGap - 1, true}, {2, maxGap, false}, {9, maxSpan/8 - 1, true}, {9, maxSpan / 8, false}} {
		h := &history{}
		for _, f := range split("ours-1", make([]byte, c.parts*fragmentSize)) {
			h.add("slow", &f)
			if !f.last() {
				h.say(c.between)
			}
		}
		a := archive{records: h.records, size: pageSize, founder: true}
		all, err := a.readAll("")
		small := (c.parts - 1) * c.between
		if err != nil || (len(all) > small) != c.kept {
			t.Fatalf("%+v: got %d packets, and %v", c, len(all), err)
		}
		if got, err := a.readAll(all[small-1].Cursor); err != nil || len(got) != len(all)-small+1 {
			t.Fatalf("%+v: on resuming, got %d packets, and %v", c, len(got), err)
		}
		// The sender is told, so that it can send the packet again.
		seq, _ := newSequencer("")
		sender := newFollower(seq)
		sender.nick, sender.name = "slow", "ours"
		if err := sender.page(h.records, true, nil); errors.Is(err, errCrowdedOut) == c.kept {
			t.Fatalf("%+v: the sender got %v", c, err)
		}
	}
}

func TestUnfinishedPacketsAreBounded(t *testing.T) {
	seq, _ := newSequencer("")
	data, most := make([]byte, fragmentSize), 0
	const senders = 50
	for i := range 4 * maxSpan {
		part := i / senders % 300
		if _, _, err := seq.add(record{nick: fmt.Sprint(i % senders), fragment: &fragment{packet: "x", part: part, of: maxFragments, data: data}}); err != nil {
			t.Fatal(err)
		}
		held := 0
		for _, p := range seq.partials {
			held += len(p.parts)
		}
		most = max(most, held)
	}
	if most < maxSpan/2 || most > maxSpan+1 {
		t.Fatalf("held at most %d fragments", most)
	}
}
