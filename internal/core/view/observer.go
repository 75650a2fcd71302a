package view

import "github.com/samepage-go/samepage/internal/core/wire"

// Observer reports whether the view is that of a watcher, which follows the room
// from outside. It has no key that the room knows, so its Owner is zeros.
func (v *View) Observer() bool { return v.Owner == wire.Key{} }

// Judges reports whether the owner holds members to its chain. A joiner does so
// only once it has been added.
func (v *View) Judges() bool { return v.Since != 0 || v.Observer() }
