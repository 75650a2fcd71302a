package main

import (
	"slices"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

// This file has the words for a member at a hole in the server's history, and for
// the texts that wait meanwhile.

const pauseIsOver = "the pause is over, and the room goes on"

// paused reports whether the member waits for a repair. In a protocol 1 room it has
// the same alert, but carries on.
func paused(s samepage.Status) bool {
	return s.Protocol != 1 && hasAlert(s, samepage.AlertHistoryGap)
}

// resumed reports whether a pause has ended well between two states. A fork or a
// removal ends one too.
func resumed(before, now samepage.Status) bool {
	return paused(before) && !paused(now) && now.Verdict != samepage.Forked && now.InRoom
}

// waitsFor says what keeps a text from being a message.
func waitsFor(s samepage.Status, w samepage.Waiting) string {
	switch {
	case paused(s):
		return "until the hole in the server's history is repaired"
	case w.Sender == s.Name:
		return "until a change of members is done"
	}
	return "until its sender is next online"
}

// waitingText shows a waiting text on one line.
func waitingText(w samepage.Waiting) string {
	return messageText(samepage.Message{Text: w.Text, Binary: w.Binary})
}

func describeWaiting(s samepage.Status, w samepage.Waiting) string {
	return "WAITING " + waitsFor(s, w)
}

// warnOfWaiting tells a sender that what it has sent is no message yet.
func warnOfWaiting(con *console, s samepage.Status) {
	own := slices.DeleteFunc(slices.Clone(s.Waiting), func(w samepage.Waiting) bool { return w.Sender != s.Name })
	if len(own) > 0 {
		con.warnf("%s stored and waiting %s; do not send again, and keep `samepage run` up to finish sooner", textio.Count(len(own), "message"), waitsFor(s, own[0]))
	}
}
