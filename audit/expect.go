package audit

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/wire"
)

func (o *Options) validate() error {
	room := []byte(o.ExpectRoom)
	if len(room) > 0 && new(wire.RoomID).UnmarshalText(room) != nil && new(wire.PacketID).UnmarshalText(room) != nil {
		return fmt.Errorf("the expected room %q is neither a UUID nor a fingerprint of 64 hex digits; copy one from the room's status", room)
	}
	for name, fingerprint := range o.ExpectMembers {
		if _, err := hex.DecodeString(fingerprint); err != nil || len(fingerprint) != len(wire.Key{}.Fingerprint()) {
			return fmt.Errorf("the fingerprint expected of %q is not 32 hex digits; copy it from the room's status", name)
		}
	}
	return nil
}

// expected checks the room and the rosters against the options.
func (a *auditor) expected() error {
	r, want := a.report, a.opts.ExpectRoom
	var id wire.RoomID
	switch {
	case want == "":
	case id.UnmarshalText([]byte(want)) == nil:
		if id != r.Room {
			return &invalid{File: a.firstFile, Reason: fmt.Sprintf("it is of room %s, not the expected %s", r.Room, id)}
		}
	case len(a.branches) == 0:
		return errors.New("evidence does not hold the room's fingerprint; expect the room's UUID, and its members' keys")
	case !strings.EqualFold(want, r.Fingerprint.String()):
		return &invalid{File: a.foundedIn, Reason: fmt.Sprintf("its room has the fingerprint %s, not the expected %s", r.Fingerprint, want)}
	}
	for _, name := range slices.Sorted(maps.Keys(a.opts.ExpectMembers)) {
		if err := a.expectMember(name, a.opts.ExpectMembers[name]); err != nil {
			return err
		}
	}
	return nil
}

// expectMember checks the last holder of a name, in every branch that has it.
// Its earlier holders, and their transcripts, may have other keys.
func (a *auditor) expectMember(name, fingerprint string) error {
	var last wire.UID
	for _, b := range a.branches {
		for _, s := range b.seats {
			if s.name == name && s.since != 0 && b.era == a.latest {
				last = max(last, s.uid)
			}
		}
	}
	found := len(a.branches) == 0
	for _, b := range a.branches { // the latest first
		for _, s := range slices.Backward(b.seats) {
			// A name may have had several holders. Only the last one is expected.
			earlier := s.uid != last && (found || last != 0)
			superseded := found && b.era != a.latest
			if s.name != name || s.since == 0 || earlier || superseded {
				continue
			}
			found = true
			if !strings.EqualFold(fingerprint, s.key.Fingerprint()) {
				return &invalid{File: b.file, Reason: fmt.Sprintf("its member %q has the key %s, not the expected %s", name, s.key.Fingerprint(), fingerprint)}
			}
		}
	}
	if !found {
		return &invalid{Reason: fmt.Sprintf("the expected member %q is in none of the transcripts", name)}
	}
	return nil
}

// exhibit is verified evidence: a file given, or a part of a transcript.
type exhibit struct {
	chain.Evidence
	file  string
	line  int
	given bool
}

func (r *replay) exhibit(e chain.Evidence, line int) {
	same := func(old exhibit) bool {
		return old.A.Key == e.A.Key && old.B.Key == e.B.Key && old.A.Statement.Era == e.A.Statement.Era
	}
	if len(r.exhibits) < maxListed && !slices.ContainsFunc(r.exhibits, same) {
		r.exhibits = append(r.exhibits, exhibit{e, r.summary.File, line, false})
	}
}

// identify says whose key signed a testimony, by anything but its own label.
func (a *auditor) identify(t chain.Testimony) Signer {
	fingerprint := t.Key.Fingerprint()
	for _, name := range slices.Sorted(maps.Keys(a.opts.ExpectMembers)) {
		if strings.EqualFold(a.opts.ExpectMembers[name], fingerprint) {
			return Signer{name, fingerprint, true}
		}
	}
	for _, b := range a.branches {
		if i := slices.IndexFunc(b.seats, func(s seat) bool { return s.key == t.Key }); i >= 0 {
			return Signer{b.seats[i].name, fingerprint, true}
		}
	}
	return Signer{t.Name, fingerprint, false}
}

// title names a signer so that a label is not taken for a fact.
func (s Signer) title() string {
	if s.Known {
		return s.Name
	}
	return fmt.Sprintf("key %.8s (labelled %q)", s.Fingerprint, s.Name)
}

func (a *auditor) weighExhibits() error {
	for _, e := range a.exhibits {
		proof, position, _ := e.Check() // it has passed before
		signers := []Signer{a.identify(e.A), a.identify(e.B)}
		for _, s := range signers {
			want, expected := a.opts.ExpectMembers[s.Name]
			switch {
			case s.Known || !e.given:
			case expected:
				return &invalid{e.file, e.line, fmt.Sprintf("the key labelled %q is %s, not the expected %s", s.Name, s.Fingerprint, want)}
			case len(a.branches) > 0:
				return &invalid{e.file, e.line, fmt.Sprintf("%s is no member's in these transcripts; add the transcript of a member who knows it", s.title())}
			}
		}
		if position != 0 {
			era := e.A.Statement.Era
			a.fork(split{era: era, position: position, origin: e.A.Statement.Origin, open: e.given && era >= a.mended, witnesses: []string{signers[0].title(), signers[1].title()}})
		}
		if e.A.Key == e.B.Key {
			signers = signers[:1]
		}
		proves, doesNot := transcript.Meaning(proof)
		list(a.report, &a.report.Evidence, Evidence{e.file, proof, position, signers, proves, doesNot})
	}
	return nil
}
