// Package evidencefile writes and reads the one line of an evidence file, which
// docs/audit.md specifies. It links no store, so package check can use it.
package evidencefile

import (
	"errors"
	"fmt"
	"io"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/jsonline"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// evidenceLine is all of an evidence file. Its words are for people: an auditor
// works from the statements alone.
type evidenceLine struct {
	Kind       string           `json:"samepage"`
	Version    int              `json:"version"`
	Room       wire.RoomID      `json:"room"`
	Proof      chain.Proof      `json:"proof"`
	Position   wire.Position    `json:"position"`
	Proves     string           `json:"proves"`
	NotProved  string           `json:"does_not_prove"`
	Statements [2]testimonyLine `json:"statements"`
}

type testimonyLine struct {
	Label     string   `json:"label"`
	Key       wire.Key `json:"key"`
	Signed    []byte   `json:"signed"`
	Signature []byte   `json:"signature"`
}

// Meaning says in words what a proof shows, and what it does not.
func Meaning(proof chain.Proof) (proves, doesNot string) {
	const whose = "Whose key it is: the name is only a label, so compare the fingerprint with one that you trust."
	switch proof {
	case chain.TwoHistories:
		return "One key signed two different histories of this room. Its holder lied, or its store was copied or restored and then shown another history.", whose
	case chain.TwoStates:
		return "Two claims agree on every packet and its order, and give different states of the app. The order is not at fault: an app processed the same packets differently, or a signer lied.", whose
	case chain.TwoPackets:
		return "One key signed two different packets under one counter. Its holder lied, or its store was copied or restored.", whose
	}
	return "Two keys signed different histories of this room. Their holders were shown different histories, or one of them lied.",
		"Who is at fault: the server signs nothing, and neither key contradicts itself. Nor whose keys they are: names are only labels, so compare the fingerprints with ones that you trust."
}

// Write writes an evidence file.
func Write(w io.Writer, e chain.Evidence) error {
	proof, position, err := e.Check()
	if err != nil {
		return err
	}
	line := evidenceLine{Kind: "evidence", Version: 2, Room: e.A.Statement.Room, Proof: proof, Position: position}
	line.Proves, line.NotProved = Meaning(proof)
	for i, t := range []chain.Testimony{e.A, e.B} {
		line.Statements[i] = testimonyLine{t.Name, t.Key, t.Statement.Signed, t.Statement.Signature[:]}
	}
	content, err := jsonline.Marshal(&line)
	if err != nil {
		return err
	}
	end := new(jsonline.Check).Next(content)
	_, err = w.Write(append(append(content, end[:]...), '\n'))
	return err
}

// Parse reads and verifies the content of an evidence file's line.
func Parse(content []byte) (*chain.Evidence, error) {
	var line evidenceLine
	if !jsonline.Unmarshal(content, &line) {
		return nil, errors.New("the evidence is malformed")
	}
	e := new(chain.Evidence)
	for i, t := range []*chain.Testimony{&e.A, &e.B} {
		from := line.Statements[i]
		s, err := wire.ParseStatement(from.Signed, from.Signature)
		if err != nil {
			s, err = wire.ParseAppClaim(append(from.Signed, from.Signature...))
		}
		if err != nil || len(from.Label) > wire.MaxName {
			return nil, fmt.Errorf("statement %d is malformed", i+1)
		}
		*t = chain.Testimony{Name: from.Label, Key: from.Key, Statement: s}
	}
	switch proof, position, err := e.Check(); {
	case err != nil:
		return nil, err
	case proof != line.Proof || position != line.Position || e.A.Statement.Room != line.Room:
		return nil, errors.New("the statements do not prove what the file says they do")
	}
	return e, nil
}
