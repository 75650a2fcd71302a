package view

import "github.com/samepage-go/samepage/internal/core/wire"

// WatcherName is what a watcher goes by, where a member has its name.
const WatcherName = "watcher"

// Observer reports whether the view is that of a watcher, which follows the room
// from outside. It has no key that the room knows, so its Owner is zeros.
func (v *View) Observer() bool { return v.Owner == wire.Key{} }

// Judges reports whether the owner holds members to its chain. A joiner does so
// only once it has been added.
func (v *View) Judges() bool { return v.Since != 0 || v.Observer() }

// unmet reports whether a watcher has yet to meet any of a sender's unchained messages,
// and began too late to be sure of meeting the first. It follows them from whichever it meets.
func (v *View) unmet(sender wire.UID) bool {
	return v.Observer() && v.Chain.Anchor().N > 0 && v.Delivered(sender).Counter == 0
}
