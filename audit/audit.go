// Package audit verifies and compares what members export: transcripts and
// evidence. It needs no keys and no network, and reads each file once.
//
// It runs each transcript through the same code as a live member, so it takes
// nothing on an exporter's word but where its history starts. Whatever a report
// says of a member rests on a verified signature of that member. docs/audit.md
// specifies the files and the verdicts.
package audit

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/textio"
)

// Input is a transcript or an evidence file. It may be gzipped or UTF-16.
type Input struct {
	Name   string // what the report calls it
	Reader io.Reader
}

// Options says what to check, beyond what the verdict needs.
type Options struct {
	// EverySignature also checks the signatures of messages and acks that a later
	// signature of the same member covers.
	EverySignature bool
	// ExpectRoom, unless empty, is the room's UUID or fingerprint. ExpectMembers
	// maps names to the fingerprints of their latest keys. Files that show
	// anything else are invalid.
	ExpectRoom    string
	ExpectMembers map[string]string
	// WholeHistory makes the verdict forked for a fork that is over, too.
	WholeHistory bool
	// HTML keeps what Report.WriteHTML needs to draw the chains.
	HTML bool
}

// auditor gathers what the inputs show.
type auditor struct {
	opts   Options
	report *Report
	spill  spill

	firstFile string // the one that named the room
	foundedIn string // the one that gave its fingerprint
	branches  []*branch
	cells     int // a measure of the memory that the branches hold
	exhibits  []exhibit
	listed    map[wire.ChainHash]bool // the membership packets in the report
	restarts  map[wire.PacketID]int   // indexes in report.Recoveries
	latest    wire.Era
	mended    wire.Era // the latest that a person's recovery began
	forks     []*split
	hearsay   []hearsay
}

// invalid is the error that becomes the verdict invalid.
type invalid Invalid

func (e *invalid) Error() string {
	switch {
	case e.Line > 0:
		return fmt.Sprintf("%s, line %d: %s", e.File, e.Line, e.Reason)
	case e.File != "":
		return e.File + ": " + e.Reason
	}
	return e.Reason
}

// Run audits the inputs. A file that fails verification gives a report with the
// verdict invalid. An error means that there is no verdict: an input cannot be
// read, or the inputs are of different rooms. Long transcripts need a temporary
// file, of 64 bytes for each packet.
func Run(ctx context.Context, inputs []Input, opts Options) (*Report, error) {
	if len(inputs) == 0 {
		return nil, errors.New("there is nothing to audit; give a transcript or an evidence file")
	}
	if err := opts.validate(); err != nil {
		return nil, err
	}
	a := &auditor{opts: opts, report: newReport(), listed: map[wire.ChainHash]bool{}, restarts: map[wire.PacketID]int{}}
	defer a.spill.close()
	err := a.run(ctx, inputs)
	if a.spill.err != nil {
		return nil, fmt.Errorf("cannot use a temporary file: %w; free some space, or set TMPDIR", a.spill.err)
	}
	if bad, ok := errors.AsType[*invalid](err); ok {
		r := newReport()
		r.Verdict, r.Invalid, r.Summary = chain.Invalid, (*Invalid)(bad), bad.Error()
		return r, nil
	}
	if err != nil {
		return nil, err
	}
	return a.report, nil
}

func (a *auditor) run(ctx context.Context, inputs []Input) error {
	for i, in := range inputs {
		err := a.read(ctx, in, i == 0)
		if damage, ok := errors.AsType[*transcript.Damage](err); ok {
			return &invalid{in.Name, damage.Line, damage.Reason}
		} else if err != nil {
			return fmt.Errorf("%s: %w", in.Name, err)
		}
	}
	a.listMembers()
	if err := a.expected(); err != nil {
		return err
	}
	if err := a.compare(ctx); err != nil {
		return err
	}
	if err := a.weighExhibits(); err != nil {
		return err
	}
	a.admitHearsay()
	a.describeForks()
	a.describeAppFork()
	a.settleDebts()
	a.looseEnds()
	a.judge()
	a.attributeHearsay()
	a.twins()
	if a.opts.HTML {
		a.draw()
	}
	return nil
}

func (a *auditor) read(ctx context.Context, in Input, first bool) error {
	file, err := transcript.Open(in.Reader)
	if err != nil {
		return err
	}
	var genesis wire.PacketID
	if file.Evidence != nil {
		a.exhibits = append(a.exhibits, exhibit{Evidence: *file.Evidence, file: in.Name, line: file.Line, given: true})
	} else if genesis, err = a.replay(ctx, in.Name, file); err != nil {
		return err
	}
	// Only now is it certain that the header has not merely been damaged.
	r := a.report
	if first {
		r.Room, a.firstFile = file.Header.Room, in.Name
	}
	if r.Fingerprint == (wire.PacketID{}) {
		r.Fingerprint, a.foundedIn = genesis, in.Name
	}
	switch {
	case r.Room != file.Header.Room:
		return fmt.Errorf("it is of room %s, and %s is of room %s; these are different rooms, so audit them separately", file.Header.Room, a.firstFile, r.Room)
	case file.Evidence == nil && r.Fingerprint != genesis:
		return fmt.Errorf("it has the same room id as %s, but another founding packet; these are different rooms, so audit them separately", a.foundedIn)
	}
	return nil
}

func (a *auditor) warn(format string, args ...any) { a.say(&a.report.Warnings, format, args...) }
func (a *auditor) note(format string, args ...any) { a.say(&a.report.Notes, format, args...) }

func (a *auditor) say(sentences *[]string, format string, args ...any) {
	const enough = 100
	if s := fmt.Sprintf(format, args...); len(*sentences) < enough && !slices.Contains(*sentences, s) {
		*sentences = append(*sentences, s)
	}
}

func (a *auditor) judge() {
	r := a.report
	for _, b := range a.branches {
		if b.era == a.latest {
			r.Packets = max(r.Packets, b.head.N)
		}
	}
	doubled := slices.IndexFunc(a.exhibits, func(e exhibit) bool { return e.given && e.A.Statement.Era >= a.latest })
	switch {
	case r.Fork != nil && r.Fork.Kind == kindState:
		r.Verdict, r.Summary = chain.Forked, fmt.Sprintf("the order is the same, but the app's states differ after position %d", r.Fork.Position)
	case r.Fork != nil && !r.Fork.Recovered:
		r.Verdict, r.Summary = chain.Forked, fmt.Sprintf("the histories differ at position %d", r.Fork.Position)
	case r.Fork != nil && a.opts.WholeHistory:
		r.Verdict, r.Summary = chain.Forked, "the histories have differed in the past"
	case doubled >= 0:
		r.Verdict, r.Summary = chain.Forked, "one key signed two different packets under one counter"
	case len(r.Warnings) > 0:
		r.Verdict, r.Summary = chain.Unconfirmed, r.Warnings[0]
	case len(r.Unacked) > 0:
		r.Verdict, r.Summary = chain.Unconfirmed, "nothing conflicts, but "+r.Unacked[0].sentence()
	default:
		r.Verdict, r.Summary = chain.Consistent, "every member has signed for the same "+textio.Count(uint64(r.Packets), "packet")+" in the same order"
	}
	r.Summary += r.forksOver()
}

// forksOver names the forks that are over, as the end of a sentence.
func (r *Report) forksOver() string {
	forks := slices.Clone(r.OtherForks)
	if r.Fork != nil {
		forks = append(forks, *r.Fork)
	}
	var positions []string
	for _, f := range forks {
		if f.Recovered {
			positions = append(positions, fmt.Sprint(f.Position))
		}
	}
	switch len(positions) {
	case 0:
		return ""
	case 1:
		return fmt.Sprintf("; an earlier fork, at position %s, is over", positions[0])
	}
	return fmt.Sprintf("; %d earlier forks, at positions %s, are over", len(positions), strings.Join(positions, ", "))
}
