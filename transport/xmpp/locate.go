package xmpp

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/samepage-go/samepage/internal/link"
)

const (
	discoInfo = "<query xmlns='http://jabber.org/protocol/disco#info'/>"
	// names is how many addresses a room has: UUID, then UUID.2, UUID.3 and so
	// on. A server may keep the address of a deleted room from being used again,
	// as Prosody does for 31 days, and the room is then made under the next.
	names = 8
)

// locate finds the first of a room's addresses that is in use, and its features.
// If none is, it returns the first that is free, and ErrNoRoom.
func (c *conn) locate(ctx context.Context, first roomAddress) (room roomAddress, features []string, err error) {
	features, err = c.features(ctx, first)
	if !isAbsent(err) {
		return first, features, c.unfound(first, err)
	}
	var free roomAddress
	if condition(err) != "gone" {
		free = first
	}
	// A free address is no proof that the room is gone: it may have been made
	// under a later one while this one was kept.
	var calls []*call
	c.mu.Lock()
	for n := 2; n <= names; n++ {
		calls = append(calls, c.start(newID(), "get", strings.Replace(string(first), "@", fmt.Sprintf(".%d@", n), 1), discoInfo, nil))
	}
	c.mu.Unlock()
	for _, call := range calls {
		room = roomAddress(call.to)
		reply, err := c.wait(ctx, call)
		if !isAbsent(err) {
			return room, reply.features(), c.unfound(room, err)
		}
		if free == "" && condition(err) != "gone" {
			free = room
		}
	}
	if free == "" {
		return "", nil, link.Refused("the XMPP server at %s keeps all %d addresses of the deleted room %s from being used again: ask its operator to free one", c.server, names, first)
	}
	return free, nil, c.missing(first)
}

func isAbsent(err error) bool { return condition(err) == "item-not-found" || condition(err) == "gone" }

func (c *conn) features(ctx context.Context, room roomAddress) ([]string, error) {
	reply, err := c.ask(ctx, "get", room, discoInfo)
	return reply.features(), err
}

func (s *stanza) features() (features []string) {
	if s != nil {
		for _, f := range s.Query.Features {
			features = append(features, f.Var)
		}
	}
	return features
}

// unfound explains the error, if any, of asking for a room's features.
func (c *conn) unfound(room roomAddress, err error) error {
	e, _ := errors.AsType[*stanzaError](err)
	if condition(err) == "service-unavailable" && e.Type != "wait" || condition(err) == "subscription-required" {
		return c.noService(room)
	}
	return c.explain("find", room, err)
}

func (c *conn) noService(room roomAddress) error {
	return link.Refused("the XMPP server at %s finds no multi-user chat service at %s: check the last part of the URL", c.server, room)
}
