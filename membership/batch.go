package membership

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// finalRoom is more than a pF's body takes besides its commit.
const finalRoom = 128

// BatchGroup is a Group that can add, or remove, many members in one operation.
// With any other Group they take one operation each.
type BatchGroup interface {
	Group
	// AddAll adds every candidate, or none. If it fails because some of them have
	// key packages that it cannot use, it also returns their indexes.
	AddAll(cs []Candidate) (next Group, welcome, commit []byte, unusable []int, err error)
	RemoveAll(ids []Identity) (next Group, commit []byte, err error)
}

// Pending returns the members that wait for OpAdd, or for OpRemove, in the order
// in which they came to. An operation takes the first of them, or the first few.
func (r *Roster) Pending(op Op) []wire.UID {
	if op == OpRemove {
		return slices.Clone(r.removes)
	}
	var joiners []wire.UID
	for i := range r.members {
		if m := &r.members[i]; !m.Added() {
			joiners = append(joiners, m.UID)
		}
	}
	return joiners
}

// batch names the members of one add or remove: the first pending ones, up to
// last. Nobody can come to stand before last, so if there are still as many, they
// are still the same.
type batch struct {
	last   wire.UID
	others uint32 // how many come before last
}

func batchOf(uids []wire.UID) batch { return batch{uids[len(uids)-1], uint32(len(uids) - 1)} }

// targets returns a batch's members, or nil unless all of them are pending.
func (r *Roster) targets(op Op, b batch) []wire.UID {
	pending := r.Pending(op)
	if int64(b.others) >= int64(len(pending)) || pending[b.others] != b.last {
		return nil
	}
	return pending[:b.others+1]
}

// work returns the committer's next packet: the pI for as many of the members
// that wait for op as one packet can take, or the refusal of a joiner.
func (a *Actor) work(r *Roster, op Op, s Situation, hold Hold) (Draft, error) {
	uids := r.Pending(op)
	if held := slices.Index(uids, hold.From); op == OpRemove && held > 0 {
		uids = uids[:held]
	}
	if _, batches := a.group.(BatchGroup); !batches || r.Protocol() < wire.Protocol2 {
		uids = uids[:1]
	}
	refuse := func(uid wire.UID, why Reason) (Draft, error) { return r.Refuse(uid, Refusal{why, s.Now}), nil }
	for _, uid := range uids {
		if op == OpAdd && r.Member(uid).expires.Before(s.Now) {
			return refuse(uid, InviteExpired)
		}
	}
	for ; ; uids = uids[:len(uids)/2] {
		st, payload, unusable, err := a.stageBatch(r, op, uids)
		if len(unusable) > 0 {
			return refuse(uids[unusable[0]], BadKeyPackage)
		}
		var draft Draft
		if err == nil {
			b := batchOf(uids)
			body := initialBody{previous: r.arbiter.lastFinal, op: op, target: b.last, others: b.others,
				keying: keying{check: st.next.Secret().check(), payload: payload}}
			draft = Draft{Kind: wire.Initial, Body: wire.Encode(body.code)}
		}
		fits := max(len(draft.Body), len(st.commit)+finalRoom) <= s.MaxBody
		switch {
		case err == nil && fits:
		case len(uids) > 1:
			continue
		case op == OpAdd && err != nil:
			return refuse(uids[0], BadKeyPackage)
		case op == OpAdd:
			return refuse(uids[0], TooLarge)
		}
		a.staged = st
		return draft, err
	}
}

// stageBatch adds or removes members on a copy of the group. payload is the pI's.
func (a *Actor) stageBatch(r *Roster, op Op, uids []wire.UID) (s staged, payload []byte, unusable []int, err error) {
	ids, candidates := make([]Identity, len(uids)), make([]Candidate, len(uids))
	for i, uid := range uids {
		m := r.Member(uid)
		ids[i] = Identity{m.Name, m.Key}
		candidates[i] = Candidate{ids[i], m.offer}
	}
	switch one := len(uids) == 1; {
	case op == OpAdd && one:
		s.next, payload, s.commit, err = a.group.Add(candidates[0])
	case op == OpAdd:
		s.next, payload, s.commit, unusable, err = a.group.(BatchGroup).AddAll(candidates)
	case one:
		s.next, payload, err = a.group.Remove(ids[0].Key)
	default:
		s.next, payload, err = a.group.(BatchGroup).RemoveAll(ids)
	}
	return s, payload, unusable, err
}
