package wire

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"slices"

	"github.com/zeebo/blake3"
)

// An app claim is what package check signs; docs/protocol-claims.md specifies
// it. No room takes one: ParseStatement refuses it, and it names no UID.
const (
	appClaimDomain = "samepage app claim v1\x00"
	appGroupDomain = "samepage app group v1\x00"
	appStateDomain = "samepage app state v1\x00"
)

// appClaim is the signed part of an app claim, after its domain.
type appClaim struct {
	Group  RoomID
	Signer Key
	N      Position
	Hash   ChainHash
	State  AppState
}

// AppState is an app's state after the packet at one position. The zero value
// says nothing.
type AppState struct {
	After  Position
	Digest [32]byte
}

// NewAppState hashes state, which may be a secret.
func NewAppState(after Position, state []byte) AppState {
	return AppState{after, blake3.Sum256(slices.Concat([]byte(appStateDomain), state))}
}

// Contradicts reports whether two states are of one position, and differ.
func (s AppState) Contradicts(other AppState) bool {
	return s.After != 0 && s.After == other.After && s.Digest != other.Digest
}

// Code encodes or decodes the state.
func (s *AppState) Code(c *Codec) {
	Uint(c, &s.After)
	c.Fixed(s.Digest[:])
}

// AppGroup turns an app's name for its group into the id that claims carry.
func AppGroup(name []byte) RoomID {
	sum := blake3.Sum256(slices.Concat([]byte(appGroupDomain), name))
	return RoomID(sum[:])
}

// SignAppClaim states a chain's hash at a position, and a state at or before it.
func SignAppClaim(signer ed25519.PrivateKey, group RoomID, at Claim, state AppState) Statement {
	c := appClaim{group, PublicKey(signer), at.N, at.Hash, state}
	signed, _ := binary.Append([]byte(appClaimDomain), binary.BigEndian, &c) // its size is fixed
	return c.statement(signed, ed25519.Sign(signer, signed))
}

// ParseAppClaim reads an app claim, without checking its signature.
func ParseAppClaim(data []byte) (Statement, error) {
	size := len(appClaimDomain) + binary.Size(appClaim{})
	if len(data) != size+len(Signature{}) || !bytes.HasPrefix(data, []byte(appClaimDomain)) {
		return Statement{}, ErrMalformed
	}
	c := decodeAppClaim(data)
	stateFits := c.State.After <= c.N && (c.State.After != 0 || c.State == AppState{})
	if !stateFits || c.N == 0 && c.Hash != (ChainHash{}) {
		return Statement{}, ErrMalformed
	}
	return c.statement(bytes.Clone(data[:size]), data[size:]), nil
}

func decodeAppClaim(signed []byte) (c appClaim) {
	_, _ = binary.Decode(signed[len(appClaimDomain):], binary.BigEndian, &c) // ParseAppClaim has checked the size
	return c
}

func (c *appClaim) statement(signed, signature []byte) Statement {
	at := Claim{N: c.N, Hash: c.Hash}
	return Statement{Header: Header{Room: c.Group, Claim: at}, Claims: []Claim{at}, Signed: signed, Signature: Signature(signature)}
}

// OfApp reports whether the statement is an app claim.
func (s *Statement) OfApp() bool { return bytes.HasPrefix(s.Signed, []byte(appClaimDomain)) }

// AppSigner returns the key that an app claim names as its signer's.
func (s *Statement) AppSigner() Key { return decodeAppClaim(s.Signed).Signer }

// AppState returns the state in an app claim.
func (s *Statement) AppState() AppState { return decodeAppClaim(s.Signed).State }

// AppClaim returns an app claim as it is sent.
func (s *Statement) AppClaim() []byte { return slices.Concat(s.Signed, s.Signature[:]) }
