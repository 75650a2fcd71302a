package node

import "github.com/samepage-go/samepage/membership"

// SealingExporter is Exporter for keys that an app will seal with. Like a message,
// such a key waits while a member that we know to be removed could derive it too.
func (n *Node) SealingExporter() (membership.Exporter, bool) {
	group, keyed := n.Exporter()
	return group, keyed && !n.removing()
}
