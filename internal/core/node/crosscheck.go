package node

import (
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// AlertCrossCheckDown is the warning for a second server that does not work.
const AlertCrossCheckDown AlertType = "cross_check_down"

// outside is what a node keeps for cross-checking and for watching.
type outside struct {
	server string
	proof  *chain.Evidence // a watcher's
}

// CrossCheck returns the second server's URL, or "".
func (o *outside) CrossCheck() string { return o.server }

// SetCrossCheck remembers the second server's URL.
func (o *outside) SetCrossCheck(url string) { o.server = url }

func (n *Node) codeOutside(*wire.Codec) {}

func (n *Node) crossCheck() {}

func (n *Node) outsideAlerts() []Alert { return nil }
