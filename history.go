package samepage

import (
	"cmp"
	"context"
	"iter"

	"github.com/samepage-go/samepage/internal/core/journal"
)

// Messages yields the stored messages after the one given, in order of
// delivery; after 0 means all. It ends at the last one stored when it began.
func (r *Room) Messages(ctx context.Context, after Seq) iter.Seq2[Message, error] {
	return func(yield func(Message, error) bool) {
		rendered(ctx, r, r.records(ctx, after, 1<<64-1), r.message)(yield)
	}
}

// Recent returns the Seq that comes before the last n stored messages, to give to
// [Room.Messages] or [Room.EventsAfter]. It reads only the end of the history.
func (r *Room) Recent(ctx context.Context, n int) (after Seq, err error) {
	const window = 1024
	var at journal.Cursor
	if err := r.read(ctx, func() { _, at = r.node.Journal(); after = r.node.LastMessage }); err != nil {
		return 0, err
	}
	for n > 0 && after > at.First {
		from := max(after, at.First+window) - window
		var seqs []Seq
		for record, err := range journal.Records(r.store, from+1, after, journal.TypeMessage) {
			if err = cmp.Or(err, context.Cause(ctx)); err != nil {
				return 0, err
			}
			seqs = append(seqs, record.Seq)
		}
		if len(seqs) >= n {
			return seqs[len(seqs)-n] - 1, nil
		}
		n, after = n-len(seqs), from
	}
	return max(after, at.First), nil
}

// extent returns the range of the records that the store holds.
func (r *Room) extent(ctx context.Context) (at journal.Cursor, err error) {
	err = r.read(ctx, func() { _, at = r.node.Journal() })
	return at, err
}

// records yields the records of the messages in (after, upTo].
func (r *Room) records(ctx context.Context, after, upTo Seq) iter.Seq2[journal.Record, error] {
	var at journal.Cursor
	err := r.read(ctx, func() {
		_, at = r.node.Journal()
		upTo = min(upTo, r.node.LastMessage)
	})
	if err != nil {
		return func(yield func(journal.Record, error) bool) { yield(journal.Record{}, err) }
	}
	return journal.Records(r.store, max(min(after, upTo)+1, at.First), upTo, journal.TypeMessage)
}

// rendered yields what render makes of each record. It reads on the caller's
// goroutine, and renders a chunk at a time on the loop.
func rendered[T Message | Event](ctx context.Context, r *Room, records iter.Seq2[journal.Record, error], render func(journal.Record) (T, error)) iter.Seq2[T, error] {
	const chunkRecords, chunkBytes = 256, 1 << 20
	return func(yield func(T, error) bool) {
		var chunk []journal.Record
		size := 0
		drain := func(scanErr error) bool {
			items := make([]T, 0, len(chunk))
			err := r.await(ctx, func() error {
				for _, record := range chunk {
					item, err := render(record)
					if err != nil {
						return err
					}
					items = append(items, item)
				}
				return nil
			})
			for _, item := range items {
				if !yield(item, nil) {
					return false
				}
			}
			if err = cmp.Or(err, scanErr); err != nil {
				yield(*new(T), err)
			}
			chunk, size = chunk[:0], 0
			return err == nil
		}
		for record, err := range records {
			if err == nil {
				chunk = append(chunk, record)
			}
			if record.Message != nil {
				size += len(record.Message.Text)
			}
			if (err != nil || len(chunk) == chunkRecords || size > chunkBytes) && !drain(err) {
				return
			}
		}
		if len(chunk) > 0 {
			drain(nil)
		}
	}
}
