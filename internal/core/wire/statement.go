package wire

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"strings"
)

const (
	// MaxNoteClaims is how many claims one note may hold.
	MaxNoteClaims = 8
	maxStatement  = 1024
)

// Statement is a member's signed word about its chain, small enough to keep
// and pass on. It is a packet's header or, with Kind 0, the text of a note.
type Statement struct {
	Header
	// Claims holds Header.Claim and, in a note, earlier ones after it. A
	// note's claims carry no pId.
	Claims    []Claim
	Signed    []byte
	Signature Signature
}

// Statement returns the packet's signed header.
func (p *Packet) Statement() Statement {
	return Statement{p.Header, []Claim{p.Claim}, p.signed(), Signature(p.signature())}
}

// SignNote states claims, given in falling order, as the text of a signed note.
// It uses h's Room, Era, Origin, Sender and Doubt.
func SignNote(signer ed25519.PrivateKey, h Header, claims []Claim) (Statement, error) {
	text := noteText(h, claims)
	return ParseStatement(text, ed25519.Sign(signer, text))
}

func noteText(h Header, claims []Claim) []byte {
	text := fmt.Appendf(nil, "samepage claim v1\nroom %s\nmember %d era %d doubt %d\n", h.Room, h.Sender, h.Era, h.Doubt)
	if h.Origin != (Origin{}) {
		text = fmt.Appendf(nil, "samepage claim v2\nroom %s\nmember %d era %d origin %x\n", h.Room, h.Sender, h.Era, h.Origin)
	}
	for _, cl := range claims {
		text = fmt.Appendf(text, "%d %s\n", cl.N, base64.StdEncoding.EncodeToString(cl.Hash[:]))
	}
	return text
}

// ParseStatement reads what a signature covers, without checking the signature.
func ParseStatement(signed, signature []byte) (Statement, error) {
	if len(signature) != len(Signature{}) || len(signed) > maxStatement {
		return Statement{}, ErrMalformed
	}
	s := Statement{Signed: signed, Signature: Signature(signature)}
	rest, isPacket := bytes.CutPrefix(signed, []byte(packetDomain))
	if !isPacket {
		err := s.parseNote()
		return s, err
	}
	err := Decode(rest, func(c *Codec) {
		s.code(c)
		c.Fixed(make([]byte, len(PacketID{})))
	})
	s.Claims = []Claim{s.Claim}
	return s, err
}

func (s *Statement) parseNote() error {
	lines := strings.Split(strings.TrimSuffix(string(s.Signed), "\n"), "\n")
	if len(lines) < 4 || len(lines) > 3+MaxNoteClaims {
		return ErrMalformed
	}
	if s.Room.UnmarshalText([]byte(strings.TrimPrefix(lines[1], "room "))) != nil {
		return ErrMalformed
	}
	var field, value string
	if _, err := fmt.Sscanf(lines[2], "member %d era %d %s %s", &s.Sender, &s.Era, &field, &value); err != nil {
		return ErrMalformed
	}
	// A bad value fails the comparison below.
	if field == "origin" {
		_ = unhex(s.Origin[:], []byte(value))
	} else {
		_, _ = fmt.Sscan(value, &s.Doubt)
	}
	s.Protocol = Protocol2
	if s.Doubt != 0 {
		s.Protocol = Protocol1
	}
	for i, line := range lines[3:] {
		var cl Claim
		var encoded string
		if _, err := fmt.Sscanf(line, "%d %s", &cl.N, &encoded); err != nil || i > 0 && cl.N >= s.Claims[i-1].N {
			return ErrMalformed
		}
		hash, _ := base64.StdEncoding.DecodeString(encoded) // a bad one fails the comparison below
		copy(cl.Hash[:], hash)
		s.Claims = append(s.Claims, cl)
	}
	s.Claim = s.Claims[0]
	if !bytes.Equal(noteText(s.Header, s.Claims), s.Signed) {
		return ErrMalformed
	}
	return nil
}

// Verify reports whether key signed the statement.
func (s *Statement) Verify(key Key) bool { return key.Verify(s.Signed, s.Signature[:]) }

// At returns the statement's claim about position n.
func (s *Statement) At(n Position) (Claim, bool) {
	for _, cl := range s.Claims {
		if cl.N == n {
			return cl, true
		}
	}
	return Claim{}, false
}

// Code encodes or decodes the statement.
func (s *Statement) Code(c *Codec) {
	c.Bytes(&s.Signed, maxStatement)
	c.Fixed(s.Signature[:])
	if c.Decoding() {
		parsed, err := ParseStatement(s.Signed, s.Signature[:])
		c.Require(err == nil)
		*s = parsed
	}
}
