package node

import (
	"errors"
	"fmt"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// Why a join fails. The root package documents them.
var (
	ErrTokenUsed    = errors.New("the token has already been used")
	ErrTokenExpired = errors.New("the invite has expired")
	ErrNameTaken    = errors.New("the name is taken")
	ErrRoomEmpty    = errors.New("the room is empty")
)

// nameTaken is ErrNameTaken, with the member whose name it is.
type nameTaken struct{ asked, holder string }

func (nameTaken) Unwrap() error { return ErrNameTaken }

func (e nameTaken) Error() string {
	const next = "join with another name (the token is still good)"
	if e.asked == e.holder {
		return fmt.Sprintf("the name %q is taken; %s", e.asked, next)
	}
	return fmt.Sprintf("the name %q is taken: it could be mistaken for the member %q; %s", e.asked, e.holder, next)
}

// obstacle says why a joiner should not ask to join, or wait any longer.
func (n *Node) obstacle() error {
	v := n.view
	stays := func(m membership.Member) bool { return m.Added() && m.Going == 0 }
	if !slices.ContainsFunc(v.Roster.Members(), stays) {
		return fmt.Errorf("%w: every member has left, so nobody can let you in; create a new room", ErrRoomEmpty)
	}
	if v.Self != 0 || n.outbox.holds(wire.Join) {
		return nil // we have asked, so the committer decides
	}
	for _, uid := range v.Book().Twins(n.Name) {
		if twin := v.Roster.Member(uid); twin != nil && (!n.cfg.AnyName || twin.Name == n.Name) {
			return nameTaken{n.Name, twin.Name}
		}
	}
	return nil
}

// unwelcome returns a pending joiner that the committer should refuse for its name,
// or 0. Of twins that are both pending, the first to ask is welcome.
func (n *Node) unwelcome() wire.UID {
	v := n.view
	if n.cfg.AnyName || v.Roster.Committer() != v.Self {
		return 0
	}
	for _, m := range v.Roster.Members() {
		if m.Added() {
			continue
		}
		ahead := func(uid wire.UID) bool {
			twin := v.Roster.Member(uid)
			return twin != nil && (twin.Added() || uid < m.UID)
		}
		if e := v.Book().Add(m.UID, m.Name); e.Bad || slices.ContainsFunc(e.Twins, ahead) {
			return m.UID
		}
	}
	return 0
}
