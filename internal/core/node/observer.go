package node

import (
	"errors"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// ErrObserver is the error for asking a watcher to take part.
var ErrObserver = errors.New("this home only watches the room, and has no keys to it; to take part, ask a member for an invite, and join")

// observe is receive for a watcher. It reports whether it has dealt with p.
func (n *Node) observe(*wire.Packet) bool { return false }
