package view

import "github.com/samepage-go/samepage/internal/core/wire"

// Name returns the name of a present or former member, or "".
func (v *View) Name(uid wire.UID) string {
	if m := v.Member(uid); m != nil {
		return m.Name
	}
	return ""
}

// Names returns the names of members, in a slice that is never nil.
func (v *View) Names(uids []wire.UID) []string {
	names := make([]string, len(uids))
	for i, uid := range uids {
		names[i] = v.Name(uid)
	}
	return names
}
