package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/samepage-go/samepage"
)

func TestChatPutsAForkFirstAndSumsUpTheSilent(t *testing.T) {
	status := samepage.Status{InRoom: true, Alerts: []samepage.Alert{{Type: samepage.AlertClaimAhead, Member: "bob"}}}
	for i := range 100 {
		status.Alerts = append(status.Alerts, samepage.Alert{Type: samepage.AlertNotFullyAcked, Member: fmt.Sprint("m", i)})
	}
	status.Alerts = append(status.Alerts, samepage.Alert{Type: samepage.AlertFork, Member: "carol", Position: 7})
	alerts := chatHeader(&roomState{Status: status}).Alerts
	if len(alerts) != 3 || !strings.HasPrefix(alerts[0], "fork: carol") || !strings.Contains(alerts[2], "m0, m1, m2, m3, m4 and 95 others") {
		t.Errorf("alerts: %q", alerts)
	}
}

func TestANameCannotPassForTwo(t *testing.T) {
	if got, want := names([]string{"bob, carol", "dave; read by erin", "frank"}), `"bob, carol", "dave; read by erin", frank`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
