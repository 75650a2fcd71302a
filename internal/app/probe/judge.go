package probe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
)

// spreadWait is how long a room that is known to be forked may stand still
// before the probe stops waiting for the remaining members to hear of it.
const spreadWait = 3 * time.Second

// judge fills in the result, given how the script ended.
func (r *run) judge(ctx context.Context, ending error) error {
	if ending != nil && !errors.Is(ending, samepage.ErrForked) && !errors.Is(ending, errStalled) {
		return ending
	}
	statuses, err := r.statuses(ctx)
	if err == nil {
		err = r.compare(ctx, statuses)
	}
	if err == nil {
		statuses, err = r.statuses(ctx)
	}
	if err != nil {
		return err
	}
	r.tellHoles(ending == nil)
	switch {
	case anyForked(statuses):
		r.result.Verdict = samepage.Forked
		statuses, err = r.spread(ctx)
	case ending == nil:
		r.result.Verdict = samepage.Consistent
		err = r.checkMessages(ctx)
	case len(statuses) < 2 || slices.ContainsFunc(statuses, func(s samepage.Status) bool { return !s.Online }):
		err = fmt.Errorf("lost touch with the server: %w; check that it is up, and probe again", ending)
	default:
		r.result.Verdict, r.result.Unacked = samepage.Unconfirmed, unacked(statuses)
		r.tellStandstill(ending, statuses)
	}
	if err != nil {
		return err
	}
	if r.fault != nil {
		select {
		case <-r.fault.Acted():
		default:
			return fmt.Errorf("the fault %q never got to act, so this run says nothing about it (the room was %s); probe again without --fault", r.Fault, r.result.Verdict)
		}
	}
	r.result.Room, r.result.Messages = statuses[0].Room, int(r.sent.Load())
	for _, s := range statuses {
		r.result.Packets = max(r.result.Packets, s.Length)
	}
	return r.audit(ctx, statuses)
}

// spread lets the news of a fork reach everyone that it can.
func (r *run) spread(ctx context.Context) ([]samepage.Status, error) {
	patience := func() time.Duration { return spreadWait }
	err := r.watch(ctx, "raising the alarm", patience, allForked, func(ctx context.Context) error { return r.syncUntil(ctx, allForked) })
	if err != nil && !errors.Is(err, samepage.ErrForked) && !errors.Is(err, errStalled) {
		return nil, err
	}
	return r.statuses(ctx)
}

// tellHoles says who had to ask for repair, if anyone.
func (r *run) tellHoles(repaired bool) {
	askers := r.line.askers()
	if len(askers) == 0 {
		return
	}
	r.tell("Meanwhile %s paused at a hole in the server's history, and asked the others for the missing packets.", list(askers))
	if repaired {
		r.tell("The hole was repaired, and nobody had to run a command.")
	}
}

// tellStandstill says why the script could not go on.
func (r *run) tellStandstill(ending error, statuses []samepage.Status) {
	if errors.Is(ending, errStalled) {
		r.tell("Then %v.", ending)
	}
	for _, s := range statuses {
		for _, a := range s.Alerts {
			switch a.Type {
			case samepage.AlertRollback:
				r.tell("%s found that the server had lost packets that it had shown, from position %d.", s.Name, a.Position)
			case samepage.AlertHistoryGap:
				r.tell("%s was not repaired, from position %d.", s.Name, a.Position)
			}
		}
	}
}

func unacked(statuses []samepage.Status) (names []string) {
	for _, s := range statuses {
		names = append(names, s.Unconfirmed...)
		for _, m := range s.Members {
			if m.Missing > 0 {
				names = append(names, m.Name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// checkMessages makes sure that each member decrypted each text, once, under the
// right name and in its sender's order.
func (r *run) checkMessages(ctx context.Context) error {
	members := r.joined()
	return together(ctx, len(members), func(ctx context.Context, i int) error {
		if err := checkLog(members[i].Messages(ctx, 0), names(members), r.texts); err != nil {
			return fmt.Errorf("the members agree on the packets, but %s %w", members[i].name, err)
		}
		return nil
	})
}

func checkLog(log func(func(samepage.Message, error) bool), senders, texts []string) error {
	next := make(map[string]int, len(senders)) // the text due from each
	for i, name := range senders {
		next[name] = i
	}
	for m, err := range log {
		switch i, known := next[m.Sender]; {
		case err != nil:
			return fmt.Errorf("could not read its messages: %w", err)
		case !known || i >= len(texts):
			return fmt.Errorf("got a message too many from %q; please report this as a bug", m.Sender)
		case m.Unreadable || m.Abandoned || m.Text != texts[i]:
			return fmt.Errorf("did not decrypt message %d as it was sent; please report this as a bug", i+1)
		}
		next[m.Sender] += len(senders)
	}
	for _, name := range senders {
		if next[name] < len(texts) {
			return fmt.Errorf("never got message %d; please report this as a bug", next[name]+1)
		}
	}
	return nil
}
