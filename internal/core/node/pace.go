package node

import (
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

type pace struct{}

func (n *Node) paced(p *wire.Packet, r *view.Result) {}

// AskAcks sends any ack that is owed, so that the others answer.
func (n *Node) AskAcks() { n.AckNow() }
