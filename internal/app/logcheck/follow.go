package logcheck

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/natsconn"
)

// chore spaces a costly job, so that it takes a small share of the time.
type chore struct {
	least time.Duration // between two
	share int64         // the pause, as a multiple of the job's duration
	next  time.Time
}

func (c *chore) due() bool { return !time.Now().Before(c.next) }

func (c *chore) done(began time.Time) {
	c.next = time.Now().Add(max(c.least, time.Duration(c.share*int64(time.Since(began)))))
}

// follow goes on from the first round. Most rounds read only what is new. Now and
// then one reads from the start, to find history that has been rewritten.
func (c *checker) follow(ctx context.Context, report *Report, began time.Time) (*Report, error) {
	reread := chore{least: 10 * c.patience, share: 20}
	saving := chore{least: c.patience, share: 50}
	reread.done(began)
	for {
		mayGrow := slices.ContainsFunc(c.views, func(v *view) bool { return !v.oneWay || !v.still })
		if err := c.cfg.OnRound(report); err != nil || c.fork != nil || !mayGrow {
			return report, cmp.Or(c.save(), err)
		}
		if began = time.Now(); saving.due() {
			if err := c.save(); err != nil {
				return report, err
			}
			saving.done(began)
		}

		err := cmp.Or(natsconn.Sleep(ctx, c.pause()), c.survey(ctx))
		thorough := reread.due()
		if began = time.Now(); thorough {
			c.rewind()
		}
		if err == nil {
			err = c.round(ctx, thorough)
		}
		switch {
		case ctx.Err() != nil:
			return report, c.save()
		case err != nil:
			return nil, err
		case thorough:
			reread.done(began)
		}
		report = c.report(c.leapt)
	}
}

// pause is the time between rounds. It is short for pipes, whose writers would
// otherwise be held up.
func (c *checker) pause() time.Duration {
	if slices.ContainsFunc(c.views, (*view).flowing) {
		return c.patience / 30
	}
	return c.patience / 3
}
