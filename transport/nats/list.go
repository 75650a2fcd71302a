package nats

import (
	"context"
	"strings"

	"github.com/samepage-go/samepage/transport"
)

var _ transport.Lister = (*Transport)(nil)

// Rooms lists the account's rooms. It needs permission for $JS.API.STREAM.NAMES.
func (t *Transport) Rooms(ctx context.Context) (rooms []transport.Room, err error) {
	err = t.administer(ctx, "list", func(ctx context.Context, s *stream) error {
		return s.explain("list the rooms", s.conn.Ask(ctx, s.conn.patience.request, func(ctx context.Context) error {
			names := s.conn.JS.StreamNames(ctx)
			for name := range names.Name() {
				if room, ours := strings.CutPrefix(name, prefix+"-"); ours {
					rooms = append(rooms, transport.Room(room))
				}
			}
			return names.Err()
		}))
	})
	return rooms, err
}
