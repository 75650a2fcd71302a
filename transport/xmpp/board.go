package xmpp

import (
	"context"
	"fmt"
	"maps"
	"strconv"

	"github.com/samepage-go/samepage/transport"
)

// unarchived stands for the archive's id on a board, which has no archive.
const unarchived archiveID = "-"

// board is a stream opened with Options.Keep. No setting bounds one room's
// archive, so a board has none. It relies on the few messages that a room keeps
// for newcomers (XEP-0045, 7.2.13), and takes only packets of one fragment.
type board struct{ *stream }

// wanted returns the settings of a new room, which is a board if it keeps only
// its last few entries.
func wanted(keep int) map[string]string {
	if keep == 0 {
		return settings
	}
	changed := maps.Clone(settings)
	changed["muc#roomconfig_enablearchiving"], changed["mam"] = "0", "0"
	changed["muc#roomconfig_historylength"] = strconv.Itoa(keep)
	return changed
}

// historyRequest is the part of a join that asks for a room's last messages.
func historyRequest(keep int) string {
	if keep == 0 {
		return "<history maxchars='0' maxstanzas='0'/>"
	}
	return fmt.Sprintf("<history maxstanzas='%d'/>", keep)
}

// body is what a message says to people. ejabberd keeps none for newcomers that
// says nothing.
func body(keep int) string {
	if keep == 0 {
		return ""
	}
	return "<body>samepage</body>"
}

// asBoard waits for the room's last messages, which precede its answer to any
// later question.
func (s *stream) asBoard(ctx context.Context) (transport.Stream, error) {
	if _, err := s.conn.features(ctx, s.occupant.room); err != nil {
		return nil, s.abort(s.conn.explain("read", s.occupant.room, err))
	}
	return board{s}, nil
}

func (b board) MaxPacket() int { return min(fragmentSize, b.stream.MaxPacket()) }

func (b board) Next(ctx context.Context) (transport.Batch, error) {
	for b.life.Err() == nil {
		b.conn.mu.Lock()
		queue := b.queue
		b.queue = nil
		b.conn.mu.Unlock()
		batch := transport.Batch{Live: true}
		for _, r := range queue {
			if r.fragment.of == 1 {
				batch.Entries = append(batch.Entries, transport.Entry{Data: r.fragment.data})
			}
		}
		if len(batch.Entries) > 0 || !b.live {
			b.live = true
			return batch, nil
		}
		select {
		case <-b.readable:
		case <-b.life.Done():
		case <-ctx.Done():
			return transport.Batch{}, ctx.Err()
		}
	}
	return transport.Batch{}, context.Cause(b.life)
}
