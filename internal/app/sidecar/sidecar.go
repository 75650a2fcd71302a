// Package sidecar gives package check to programs in other languages: each
// request, a line of JSON, gets one line of JSON back. docs/sidecar.md lists them.
package sidecar

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/samepage-go/samepage/check"
	"github.com/samepage-go/samepage/internal/textio"
)

// maxLine leaves room for a saved checker with a million unacknowledged packets.
const maxLine = 64 << 20

// request holds the fields of every operation. Bytes are in base64, ids in hex.
type request struct {
	Op      string          `json:"op"`
	Ref     json.RawMessage `json:"ref"`
	Group   string          `json:"group"`
	Name    string          `json:"name"`
	Seed    []byte          `json:"seed"`
	Key     []byte          `json:"key"`
	Timeout string          `json:"timeout"`
	Anchor  []byte          `json:"anchor"`
	Data    []byte          `json:"data"`
	Parent  *check.PacketID `json:"parent"`
}

// Reply answers one request. It has only the fields of that operation.
type Reply struct {
	Ref        json.RawMessage `json:"ref,omitempty"`
	Error      string          `json:"error,omitempty"`
	Stranger   bool            `json:"stranger,omitempty"`
	Seed       []byte          `json:"seed,omitempty"`
	Key        []byte          `json:"key,omitempty"`
	ID         *check.PacketID `json:"id,omitempty"`
	Accepted   *bool           `json:"accepted,omitempty"`
	LastCommit *check.PacketID `json:"last_commit,omitempty"`
	Data       []byte          `json:"data,omitempty"`
	Evidence   string          `json:"evidence,omitempty"`
	*check.Status
}

// Serve answers the requests in in, until it ends. A bad request gets a Reply
// with an Error, and changes nothing.
func Serve(in io.Reader, answer func(Reply) error) error {
	var s sidecar
	lines := textio.NewLines(in, maxLine)
	for {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("stdin: %w", err)
		}
		if strings.TrimSpace(line) == "" {
			continue
		}
		var reply Reply
		r, err := parse(line)
		if err == nil {
			reply, err = s.do(r, time.Now())
		}
		if err != nil {
			reply = Reply{Error: err.Error(), Stranger: errors.Is(err, check.ErrStranger)}
		}
		reply.Ref = r.Ref
		if err := answer(reply); err != nil {
			return err
		}
	}
}

func parse(line string) (r request, err error) {
	decoder := json.NewDecoder(strings.NewReader(line))
	decoder.DisallowUnknownFields() // a misspelt "anchor" would end in a false fork
	if err := decoder.Decode(&r); err != nil {
		return r, fmt.Errorf("cannot read the request (%w); send one JSON object a line, with bytes in base64 and ids in hex", err)
	}
	if strings.TrimSpace(line[decoder.InputOffset():]) != "" {
		return r, errors.New("text follows the request; send one JSON object a line")
	}
	return r, nil
}

type sidecar struct{ checker *check.Checker }

func (s *sidecar) do(r request, now time.Time) (Reply, error) {
	switch r.Op {
	case "key":
		public, private, err := ed25519.GenerateKey(nil)
		return Reply{Seed: private.Seed(), Key: public}, err
	case "start", "restore":
		return s.start(r)
	}
	op, known := operations[r.Op]
	switch {
	case !known:
		return Reply{}, fmt.Errorf("there is no op %.40q; the ops are key, start, restore, add, remove, packet, commit, begin, end, state, claim, witness, status, evidence, anchor and save", r.Op)
	case s.checker == nil:
		return Reply{}, errors.New(`send the op "start" or "restore" first`)
	case op.needsData && r.Data == nil:
		return Reply{}, fmt.Errorf(`the op %q needs "data", in base64`, r.Op)
	case op.needsParent && r.Parent == nil:
		return Reply{}, fmt.Errorf(`the op %q needs "parent", in hex`, r.Op)
	}
	return op.do(s.checker, r, now)
}

func (s *sidecar) start(r request) (Reply, error) {
	if len(r.Seed) != ed25519.SeedSize {
		return Reply{}, errors.New(`"seed" must be 32 secret bytes in base64; the op "key" makes one`)
	}
	cfg := check.Config{Group: []byte(r.Group), Name: r.Name, Key: ed25519.NewKeyFromSeed(r.Seed), Anchor: r.Anchor}
	var checker *check.Checker
	var err error
	if r.Timeout != "" {
		if cfg.Timeout, err = time.ParseDuration(r.Timeout); err != nil {
			return Reply{}, errors.New(`"timeout" must be a duration, such as "30s"`)
		}
	}
	if r.Op == "restore" {
		checker, err = check.Restore(cfg.Key, r.Data)
	} else {
		checker, err = check.New(cfg)
	}
	if err != nil {
		return Reply{}, err
	}
	s.checker = checker
	return Reply{Key: cfg.Key.Public().(ed25519.PublicKey), LastCommit: new(checker.LastCommit())}, nil
}

type operation struct {
	needsData, needsParent bool
	do                     func(*check.Checker, request, time.Time) (Reply, error)
}

var operations = map[string]operation{
	"add": {do: func(c *check.Checker, r request, now time.Time) (Reply, error) {
		return Reply{}, c.Add(now, r.Name, r.Key)
	}},
	"remove": {do: func(c *check.Checker, r request, _ time.Time) (Reply, error) {
		return Reply{}, c.Remove(r.Name)
	}},
	"packet": {needsData: true, do: func(c *check.Checker, r request, now time.Time) (Reply, error) {
		return Reply{ID: new(c.Packet(now, r.Data))}, nil
	}},
	"commit": {needsData: true, needsParent: true, do: func(c *check.Checker, r request, now time.Time) (Reply, error) {
		accepted := c.Commit(now, r.Data, *r.Parent)
		return Reply{Accepted: &accepted, LastCommit: new(c.LastCommit())}, nil
	}},
	"begin": {needsData: true, needsParent: true, do: func(c *check.Checker, r request, now time.Time) (Reply, error) {
		id, accepted := c.Begin(now, r.Data, *r.Parent)
		return Reply{ID: &id, Accepted: &accepted}, nil
	}},
	"end": {needsData: true, needsParent: true, do: func(c *check.Checker, r request, now time.Time) (Reply, error) {
		accepted := c.End(now, r.Data, *r.Parent)
		return Reply{Accepted: &accepted, LastCommit: new(c.LastCommit())}, nil
	}},
	"state": {needsData: true, do: func(c *check.Checker, r request, _ time.Time) (Reply, error) {
		return Reply{}, c.SetState(r.Data)
	}},
	"claim": {do: func(c *check.Checker, _ request, _ time.Time) (Reply, error) {
		return Reply{Data: c.Claim()}, nil
	}},
	"witness": {needsData: true, do: func(c *check.Checker, r request, now time.Time) (Reply, error) {
		err := c.Witness(now, r.Data)
		return Reply{Status: new(c.Status(now))}, err
	}},
	"status": {do: func(c *check.Checker, _ request, now time.Time) (Reply, error) {
		return Reply{Status: new(c.Status(now)), LastCommit: new(c.LastCommit())}, nil
	}},
	"evidence": {do: func(c *check.Checker, _ request, _ time.Time) (Reply, error) {
		var file bytes.Buffer
		err := c.WriteEvidence(&file)
		return Reply{Evidence: file.String()}, err
	}},
	"anchor": {do: func(c *check.Checker, _ request, _ time.Time) (Reply, error) {
		return Reply{Data: c.Anchor()}, nil
	}},
	"save": {do: func(c *check.Checker, _ request, _ time.Time) (Reply, error) {
		return Reply{Data: c.Save()}, nil
	}},
}
