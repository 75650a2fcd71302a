package main

import (
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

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
	rows := [][]string{{"ROOM", "NAME", "MEMBERS", "VERDICT", "SERVER", "TITLE"}}
	var result error
	for _, id := range ids {
		s, err := h.peek(ctx, id)
		if err == nil && c.JSON {
			err = writeJSON(con.out, s)
		} else if err == nil {
			name := textio.Escape(s.Name) + unless(s.InRoom || s.Observer, " (out)")
			rows = append(rows, []string{id.String(), name, fmt.Sprint(len(s.Members)), con.verdict(s.Verdict), textio.Escape(s.Server), textio.Escape(s.Title)})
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

// stored lists the home's rooms, and fails if it has none.
func (h home) stored() ([]samepage.RoomID, error) {
	ids, err := samepage.Rooms(h.roomsDir())
	if err != nil {
		return nil, h.unusable(err)
	}
	if len(ids) == 0 {
		return nil, fmt.Errorf("there is no room in %s; run `samepage create` or `samepage join` first, or give another --home", h)
	}
	return ids, nil
}

// surePrefix is the length from which the start of a UUID is not also tried as a
// title, which would take opening every room.
const surePrefix = 8

// rooms returns the one room that --room means, or all if it was not given.
func (h *host) rooms(ctx context.Context, selector string) ([]samepage.RoomID, error) {
	ids, err := h.home.stored()
	if err != nil || selector == "" {
		return ids, err
	}
	begins := func(id samepage.RoomID) bool { return strings.HasPrefix(id.String(), strings.ToLower(selector)) }
	sure := len(selector) >= surePrefix && slices.ContainsFunc(ids, begins)
	ids = slices.DeleteFunc(ids, func(id samepage.RoomID) bool {
		return !begins(id) && (sure || !sameTitle(h.glance(ctx, id).Title, selector))
	})
	switch ids = h.preferInUse(ctx, ids); len(ids) {
	case 0:
		return nil, fmt.Errorf("no room in %s has that title, or a UUID that begins with %q; `samepage rooms` lists them", h.home, selector)
	case 1:
		return ids, nil
	}
	return nil, fmt.Errorf("%d rooms begin with %q, or have that title; give --room more of the UUID, from `samepage rooms`", len(ids), selector)
}

// pick returns the room that a command is to work on.
func (h *host) pick(ctx context.Context, selector string) (samepage.RoomID, error) {
	ids, err := h.rooms(ctx, selector)
	if err != nil {
		return samepage.RoomID{}, err
	}
	if inUse := h.preferInUse(ctx, ids); len(inUse) == 1 {
		return inUse[0], nil
	}
	return samepage.RoomID{}, fmt.Errorf("%s holds %d rooms; pick one with --room UUID, from `samepage rooms`, or by its title", h.home, len(ids))
}

// preferInUse passes over rooms that were given up, if that leaves exactly one.
func (h *host) preferInUse(ctx context.Context, ids []samepage.RoomID) []samepage.RoomID {
	if len(ids) < 2 {
		return ids
	}
	var inUse []samepage.RoomID
	for _, id := range ids {
		if len(inUse) < 2 && !h.glance(ctx, id).GivenUp {
			inUse = append(inUse, id)
		}
	}
	if len(inUse) == 1 {
		return inUse
	}
	return ids
}

// glance gives nothing of a room that cannot be opened, so that it stops no other.
func (h *host) glance(ctx context.Context, id samepage.RoomID) samepage.Status {
	s, _ := h.peek(ctx, id)
	return s
}

func sameTitle(title, typed string) bool {
	return title != "" && strings.EqualFold(norm.NFC.String(title), norm.NFC.String(strings.TrimSpace(typed)))
}
