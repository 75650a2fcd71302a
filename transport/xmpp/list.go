package xmpp

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/transport"
)

// maxListed ends a listing that a server would keep going for ever.
const maxListed = 1 << 20

var _ transport.Lister = (*Transport)(nil)

// Rooms lists the rooms that the service shows this account. Rooms are made
// unlisted: ejabberd shows those to their owners and to its administrators, and
// Prosody to nobody.
func (t *Transport) Rooms(ctx context.Context) ([]transport.Room, error) {
	c, err := t.conn.Get(ctx)
	if err != nil {
		return nil, err
	}
	var rooms []transport.Room
	service := roomAddress(t.server.service)
	for after, listed := "", 0; listed < maxListed; listed += pageSize {
		query := fmt.Sprintf("<query xmlns='http://jabber.org/protocol/disco#items'><set xmlns='http://jabber.org/protocol/rsm'><max>%d</max>%s</set></query>", pageSize, after)
		reply, err := c.ask(ctx, "get", service, query)
		if err != nil {
			return nil, c.explain("list the rooms of", service, err)
		}
		for _, item := range reply.Query.Items {
			name, _, _ := strings.Cut(item.JID, "@")
			name, _, _ = strings.Cut(name, ".") // A room made again has a number after its name.
			rooms = append(rooms, transport.Room(name))
		}
		next := "<after>" + escape(reply.Query.Last) + "</after>"
		if reply.Query.Last == "" || next == after {
			break
		}
		after = next
	}
	slices.Sort(rooms)
	return slices.Compact(rooms), nil
}
