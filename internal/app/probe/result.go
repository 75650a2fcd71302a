package probe

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/fault"
	"github.com/samepage-go/samepage/internal/textio"
)

// Result is what the members found.
type Result struct {
	Verdict samepage.Verdict `json:"verdict"`
	// Members is the number asked for.
	Members int `json:"members"`
	// Packets is the length of the longest chain that any member holds.
	Packets samepage.Position `json:"packets"`
	// Messages counts those that came back to their senders. If the verdict is
	// consistent, that is all of them, and each member decrypted each one once.
	Messages int   `json:"messages"`
	Fork     *Fork `json:"fork,omitempty"`
	// Unacked names the members that some other is still waiting to hear from.
	Unacked []string `json:"unacked,omitempty"`

	Room   samepage.RoomID `json:"room"`
	Server string          `json:"server,omitempty"` // empty for the embedded one
	Order  samepage.Order  `json:"order"`
	Fault  string          `json:"fault,omitempty"`
	Victim string          `json:"victim,omitempty"` // whom the fault acted on
	// Steps tells what was done, a sentence or two each.
	Steps []string `json:"steps"`
	// Transcripts lists the files written to Config.OutDir.
	Transcripts []string `json:"transcripts,omitempty"`
	// Warnings names what is left to delete, here or on the server.
	Warnings []string `json:"warnings,omitempty"`
	Seconds  float64  `json:"seconds"`
}

// Fork is where, and between whom, the history split.
type Fork struct {
	// Position is the first at which the members' chains differ.
	Position samepage.Position `json:"position"`
	// Between names two members that differ there.
	Between []string `json:"between"`
	// Kind and Explanation are the audit's account, in a word and in a sentence.
	Kind        string `json:"kind"`
	Explanation string `json:"explanation"`
	// Sides groups the members by what they were shown there.
	Sides []Side `json:"sides"`
	// NoticedBy names the members that halted on the fork.
	NoticedBy []string `json:"noticed_by"`
	// OutOfBand says that none had noticed until they compared claims directly.
	OutOfBand bool `json:"out_of_band"`
}

// Side is the members that were shown one packet at the fork.
type Side struct {
	Members []string `json:"members"`
	Packet  string   `json:"packet,omitempty"` // in plain words
}

// WriteText tells the probe's story, and ends with the verdict.
func (r *Result) WriteText(w io.Writer) error {
	var b strings.Builder
	say := func(format string, args ...any) { b.WriteString(textio.Escape(fmt.Sprintf(format, args...)) + "\n") }
	server := "an embedded NATS server"
	if r.Server != "" {
		server = r.Server
	}
	say("Probed %s with %d members, in %.1f s.", server, r.Members, r.Seconds)
	say("")
	for i, step := range r.Steps {
		say("%2d. %s", i+1, step)
	}
	if len(r.Transcripts) > 0 {
		say("")
		say("Each member's transcript is saved. To check them yourself: samepage audit %s", filepath.Join(filepath.Dir(r.Transcripts[0]), "*"+transcriptSuffix))
	}
	for _, warning := range r.Warnings {
		say("")
		say("Warning: %s", warning)
	}
	say("")
	switch r.Verdict {
	case samepage.Consistent:
		say("consistent: all %d members signed for the same %d packets in the same order, and each decrypted %s.", r.Members, r.Packets, all(r.Messages))
		if r.Fault != "" {
			say("The fault did no harm, and raised no false alarm.")
		} else {
			say("To watch a cheating server get caught, add --fault %s.", fault.Swap)
		}
	case samepage.Forked:
		say("forked: the history splits at position %d, between %s.", r.Fork.Position, list(r.Fork.Between))
		for _, side := range r.Fork.Sides {
			say("  %s got %s", list(side.Members), cmp.Or(side.Packet, "something else"))
		}
		say("In short: %s.", r.Fork.Explanation)
		if r.Fault == "" {
			say("No fault was switched on: the server itself showed the members different histories.")
		}
	default:
		say("%s: no histories conflict, but the members could not confirm all %d packets to each other.", r.Verdict, r.Packets)
		if len(r.Unacked) > 0 {
			say("Acks are missing from %s. The server is losing or withholding packets, or is very slow.", list(r.Unacked))
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// list joins names as a sentence does, and cuts a long list short.
func list(names []string) string {
	const most = 5
	switch n := len(names); {
	case n > most:
		return fmt.Sprintf("%s and %d others", strings.Join(names[:most-2], ", "), n-most+2)
	case n > 1:
		return strings.Join(names[:n-1], ", ") + " and " + names[n-1]
	}
	return strings.Join(names, "")
}

func all(messages int) string {
	if messages == 1 {
		return "the one message"
	}
	return fmt.Sprintf("all %d messages", messages)
}
