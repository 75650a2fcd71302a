package samepage

import (
	"context"

	"github.com/samepage-go/samepage/internal/core/node"
)

// AlertCrossCheckDown: the second server has not worked for the room's timeout.
const AlertCrossCheckDown = node.AlertCrossCheckDown

// board is a Room's link to its second server.
type board struct {
	down error
}

func (b *board) send([][]byte) {}

func (b *board) trouble() string {
	if b.down == nil {
		return ""
	}
	return b.down.Error()
}

func (r *Room) dialBoard(Options) error { return nil }

func (r *Room) crossCheck(context.Context) {}

func (r *Room) awaitBoard(context.Context, bool) {}
