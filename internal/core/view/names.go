package view

import (
	"fmt"
	"slices"

	"github.com/samepage-go/samepage/internal/core/names"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// Book returns what is known of the names of present and former members.
func (v *View) Book() *names.Book {
	if v.book.Len() < len(v.Former)+len(v.Roster.Members()) {
		for _, list := range [][]membership.Member{v.Former, v.Roster.Members()} {
			for i := range list {
				v.book.Add(list[i].UID, list[i].Name)
			}
		}
	}
	return &v.book
}

// Name returns the name of a present or former member as it is shown, or "". A
// name that could mislead is tagged with the member's UID.
func (v *View) Name(uid wire.UID) string {
	m := v.Member(uid)
	if m == nil {
		return ""
	}
	e := v.Book().Add(uid, m.Name)
	// Neither a twin that has gone nor one that only asked to join marks a member.
	misleads := func(twin wire.UID) bool {
		other := v.Member(twin)
		return other != nil && other.Name != m.Name && v.standing(other) >= v.standing(m)
	}
	if e.Bad || slices.ContainsFunc(e.Twins, misleads) {
		return names.Tagged(m.Name, uid, e.Bad)
	}
	return m.Name
}

// standing ranks members, then former members, then joiners that were never added.
func (v *View) standing(m *membership.Member) int {
	switch {
	case !m.Added():
		return 0
	case v.Roster.Member(m.UID) == nil:
		return 1
	}
	return 2
}

// Names returns the names of members as they are shown, in a slice that is never nil.
func (v *View) Names(uids []wire.UID) []string {
	shown := make([]string, len(uids))
	for i, uid := range uids {
		shown[i] = v.Name(uid)
	}
	return shown
}

// Called returns the member that a person means by a name, or nil: the one that is
// shown so, or else has that very name, or else has that UID, as in "#4". A present
// member comes before a former one.
func (v *View) Called(name string) *membership.Member {
	former := slices.Clone(v.Former)
	slices.Reverse(former)
	all := slices.Concat(v.Roster.Members(), former)
	for _, is := range []func(membership.Member) bool{
		func(m membership.Member) bool { return v.Roster.Member(m.UID) != nil && v.Name(m.UID) == name },
		func(m membership.Member) bool { return m.Name == name || v.Name(m.UID) == name },
		func(m membership.Member) bool { return fmt.Sprintf("#%d", m.UID) == name },
	} {
		if i := slices.IndexFunc(all, is); i >= 0 {
			return v.Member(all[i].UID)
		}
	}
	return nil
}
