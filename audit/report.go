package audit

import (
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Report is the result of an audit. Its lists are never nil. Names, and the
// sentences that contain them, come from other people: escape them for wherever
// they are shown.
type Report struct {
	Verdict chain.Verdict `json:"verdict"`
	// Summary gives the reason for the verdict in one sentence.
	Summary string `json:"summary"`
	// Packets is the length of the longest chain since the last recovery. It
	// includes what lies before an anchor.
	Packets wire.Position `json:"packets"`
	// Fork is the fork behind the verdict or else the last one, if there was any.
	Fork *Fork `json:"fork,omitempty"`
	// Unacked lists who has not acknowledged what, since the last recovery.
	Unacked []Unacked `json:"unacked"`
	// Invalid is set for the verdict invalid. The rest is then empty.
	Invalid *Invalid `json:"invalid,omitempty"`

	Room wire.RoomID `json:"room,omitzero"`
	// Fingerprint names the packet that founded the room. Evidence has none.
	Fingerprint wire.PacketID `json:"fingerprint,omitzero"`
	Transcripts []Transcript  `json:"transcripts"`
	Members     []Member      `json:"members"`
	// Warnings lists what else keeps the verdict from being consistent, and then
	// names that could mislead, which do not. Notes lists what the audit could not check.
	Warnings []string `json:"warnings"`
	Notes    []string `json:"notes"`

	Roster     []RosterChange `json:"roster"`
	Operations []Operation    `json:"operations"`
	Recoveries []Recovery     `json:"recoveries"`
	OtherForks []Fork         `json:"other_forks"`
	Evidence   []Evidence     `json:"evidence"`
	// Truncated says that a list has stopped at 10,000 entries. The verdict
	// still covers everything.
	Truncated bool `json:"truncated,omitempty"`

	charts []chart
	advice []string // the steps that answer the warnings
}

// Invalid says why a file fails verification.
type Invalid struct {
	File   string `json:"file,omitempty"`
	Line   int    `json:"line,omitempty"` // from 1, counting blank lines
	Reason string `json:"reason"`
}

// Transcript describes one verified transcript.
type Transcript struct {
	File        string `json:"file"`
	Member      string `json:"member"`      // who exported it
	Fingerprint string `json:"fingerprint"` // of the key that signed it
	// Observer says that a watcher exported it, and no member.
	Observer bool `json:"observer,omitempty"`
	// Anchor is where it starts: 0 for the founding of the room. Packets counts
	// the chained packets in it, and Length and Head describe its last chain.
	Anchor  wire.Position  `json:"anchor"`
	Packets uint64         `json:"packets"`
	Length  wire.Position  `json:"length"`
	Head    wire.ChainHash `json:"head"`
	// Revealed counts the texts that match their signed packets. Unchecked counts
	// those that rest on the exporter's word: never delivered, or unreadable.
	Revealed  uint64 `json:"revealed"`
	Unchecked uint64 `json:"unchecked"`
}

// Member is someone who is or was in the room. One who joins again has a new
// key, and is listed again.
type Member struct {
	Name        string   `json:"name"`
	UID         wire.UID `json:"uid"`
	Fingerprint string   `json:"fingerprint"`
	// LastAcked is the longest chain that it has signed for, as far as is shown.
	LastAcked wire.Position `json:"last_acked"`
	Present   bool          `json:"present"`
}

// Unacked is a run of packets that one member has not acknowledged.
type Unacked struct {
	Member string `json:"member"`
	// From and To are positions or, if Sender is set, the counters of that
	// member's unchained messages. From is 0 if the run was pruned.
	Sender string `json:"sender,omitempty"`
	From   uint64 `json:"from"`
	To     uint64 `json:"to"`
	// Departed says that the member has gone, so the run stays unconfirmed.
	Departed bool `json:"departed"`
}

// Fork is a place where histories part.
type Fork struct {
	// Position is the first known to differ, and Era counts the recoveries before.
	Position wire.Position `json:"position"`
	Era      wire.Era      `json:"era"`
	// Kind is swapped, missing, replaced or rolled_back; or unknown, without a
	// transcript of each side; or state_differs, for evidence of package check
	// that shows one order and two states. Explanation says it in a sentence.
	Kind        string `json:"kind"`
	Explanation string `json:"explanation"`
	Sides       []Side `json:"sides"`
	// Basis is "claims" if a member's signed claim contradicts a chain, and
	// "transcripts" if only the signatures on the transcripts do. It is "observer"
	// if one side rests on a watcher's word.
	Basis string `json:"basis"`
	// Recovered says that a recovery or a rejoin has ended the fork.
	Recovered bool `json:"recovered"`
}

// Side is one history at a fork.
type Side struct {
	// Members exported it, or signed for it.
	Members []string `json:"members"`
	// Packet describes what it holds at the fork, if a transcript shows that.
	Packet string `json:"packet,omitempty"`
}

// RosterChange is one change in who is in the room.
type RosterChange struct {
	Position wire.Position `json:"position"`
	Era      wire.Era      `json:"era"`
	File     string        `json:"file"` // the first that shows it
	Member   string        `json:"member"`
	// Change is founded, added, left, removed or evicted.
	Change string `json:"change"`
}

// Operation is one pI or pF.
type Operation struct {
	Position wire.Position `json:"position"`
	Era      wire.Era      `json:"era"`
	File     string        `json:"file"`   // the first that shows it
	Packet   string        `json:"packet"` // pI, pF, or pI+pF
	Op       string        `json:"op"`     // add, remove, rekey or reset
	By       string        `json:"by"`
	Target   string        `json:"target,omitempty"`
	Outcome  string        `json:"outcome,omitempty"` // complete, fail or abort
	Accepted bool          `json:"accepted"`
	Reason   string        `json:"reason"`
	// Overtaken says that it lost a race, and its intent was queued to go next.
	Overtaken bool `json:"overtaken,omitempty"`
}

// Recovery is the start of an era.
type Recovery struct {
	Position wire.Position `json:"position"`
	Era      wire.Era      `json:"era"`
	By       string        `json:"by"` // whose branch was kept
	// Automatic says that nobody asked for it: most members were at a hole in the
	// server's history. It ends no fork.
	Automatic bool `json:"automatic"`
	// Abandoned counts, by exporter, the chained packets that are not known to be
	// on that branch.
	Abandoned map[string]uint64 `json:"abandoned"`
	// Unacked lists the runs with messages that the recovery left unconfirmed.
	Unacked []Unacked `json:"unacked"`
}

// Evidence is a verified pair of conflicting statements.
type Evidence struct {
	File      string        `json:"file"`
	Proof     chain.Proof   `json:"proof"`
	Position  wire.Position `json:"position,omitempty"`
	Signers   []Signer      `json:"signers"` // one, if one key signed both
	Proves    string        `json:"proves"`
	NotProved string        `json:"does_not_prove"`
}

// Signer is a key in some evidence.
type Signer struct {
	Name        string `json:"name"`
	Fingerprint string `json:"fingerprint"`
	// Known says that Name comes from a transcript's roster or from
	// Options.ExpectMembers. Otherwise it is only the evidence file's label.
	Known bool `json:"known"`
}

// maxListed bounds each of a report's lists.
const maxListed = 10_000

func newReport() *Report {
	return &Report{Unacked: []Unacked{}, Transcripts: []Transcript{}, Members: []Member{}, Warnings: []string{}, Notes: []string{},
		Roster: []RosterChange{}, Operations: []Operation{}, Recoveries: []Recovery{}, OtherForks: []Fork{}, Evidence: []Evidence{}}
}

// list adds an item to one of r's lists, unless that is full.
func list[T any](r *Report, items *[]T, item T) {
	if len(*items) < maxListed {
		*items = append(*items, item)
	} else {
		r.Truncated = true
	}
}
