package main

import (
	"context"
	"fmt"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

type roomsCommand struct {
	JSON bool `help:"Print one JSON object for each room, as status does."`
}

func (c *roomsCommand) runHome(ctx context.Context, con *console, h *host) error {
	ids, err := samepage.Rooms(h.home.roomsDir())
	if err != nil {
		return h.home.unusable(err)
	}
	if len(ids) == 0 {
		con.warnf("there is no room in %s yet; run `samepage create` or `samepage join`", h.home)
		return nil
	}
	rows := [][]string{{"ROOM", "NAME", "MEMBERS", "VERDICT", "SERVER"}}
	var result error
	for _, id := range ids {
		s, err := h.peek(ctx, id)
		if err == nil && c.JSON {
			err = writeJSON(con.out, s)
		} else if err == nil {
			name := textio.Escape(s.Name) + unless(s.InRoom, " (out)")
			rows = append(rows, []string{id.String(), name, fmt.Sprint(len(s.Members)), con.verdict(s.Verdict), textio.Escape(s.Server)})
		}
		if err != nil {
			con.warnf("room %s: %s", id, oneLine(err))
			result = exitStatus(exitError)
		}
	}
	if !c.JSON {
		con.printTable(rows)
	}
	return result
}
