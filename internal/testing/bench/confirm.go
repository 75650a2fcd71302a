package main

import (
	"time"

	"github.com/samepage-go/samepage"
)

func (b *bench) confirm() {
	url, _ := b.serve(b.newDir())
	home := b.newDir()
	for _, other := range b.roomOfThree(url, home) {
		b.daemon("--home", other, "run")
	}
	command := func(args ...string) time.Duration {
		_, used := b.command(nil, append([]string{"--home", home, "send"}, args...)...)
		return used.Wall
	}
	command("--wait", "everyone is online")
	runs := b.size(51, 1)
	var plain, waited []time.Duration
	for range runs {
		plain, waited = append(plain, command(text)), append(waited, command("--wait", text))
	}
	within(&b.report, "`send --wait` against `send`", median(waited), median(plain), duration, 2)

	room := b.openSynced(options(roomsIn(home), url), must(samepage.Rooms(roomsIn(home)))[0])
	b.closeAtEnd(room)
	plain, waited = nil, nil
	b.profile("confirm", func() {
		for range 10 * runs {
			// Each begins with everything acked, so that neither pays for the other.
			var seqs []samepage.Seq
			plain = append(plain, timed(func() { seqs = must(room.Send(b.ctx, text)) }))
			check(room.WaitAcked(b.ctx, seqs...))
			waited = append(waited, timed(func() { check(room.WaitAcked(b.ctx, must(room.Send(b.ctx, text))...)) }))
		}
	})
	within(&b.report, "`Send` and `WaitAcked` against `Send`", median(waited), median(plain), duration, 4)
	b.method("confirm", "a room of three under the default policy, on `serve`, while the other two members `run` on the same machine. The two ways take turns. "+
		"The medians of %d commands, from start to exit, and of %d calls.", runs, 10*runs)
}
