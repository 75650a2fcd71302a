// Package token reads and writes invite tokens:
//
//	"samepage1-" base64url(fields || first 4 bytes of their BLAKE3 hash)
//
// The checksum tells a damaged token from a refused one; it is no secret.
package token

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"strings"
	"time"
	"unicode"

	"github.com/zeebo/blake3"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

const (
	family   = "samepage"
	prefix   = family + "1-"
	sumSize  = 4
	maxField = 4096
)

// Token lets one outsider into one room.
type Token struct {
	Server string
	Room   wire.RoomID
	// Invite is the pId of the Invite packet, which holds the anchor. It is what
	// keeps a server from luring the invitee into another room.
	Invite  wire.PacketID
	Cursor  transport.Cursor // where to start looking for that packet
	Expires time.Time
	Secret  [ed25519.SeedSize]byte
}

// Signer returns the key that signs the Join.
func (t *Token) Signer() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(t.Secret[:]) }

func (t *Token) code(c *wire.Codec) {
	wire.String(c, &t.Server, maxField)
	c.Fixed(t.Room[:])
	c.Fixed(t.Invite[:])
	wire.String(c, &t.Cursor, maxField)
	c.Time(&t.Expires)
	c.Fixed(t.Secret[:])
}

// Encode returns the token's text.
func (t *Token) Encode() string {
	data := wire.Encode(t.code)
	sum := blake3.Sum256(data)
	return prefix + base64.RawURLEncoding.EncodeToString(append(data, sum[:sumSize]...))
}

// Parse reads a token. It passes over what pasting adds: white space anywhere,
// invisible formatting characters, reply marks and quotes.
func Parse(text string) (Token, error) {
	text = strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || strings.ContainsRune("<>\"'`“”‘’", r) {
			return -1
		}
		return r
	}, text)
	encoded, ok := strings.CutPrefix(text, prefix)
	if rest, ours := strings.CutPrefix(text, family); !ok && ours && len(rest) > 1 && unicode.IsDigit(rune(rest[0])) && rest[1] == '-' {
		return Token{}, errors.New("the token is from a newer samepage; upgrade, then join again")
	}
	if !ok {
		return Token{}, errors.New("this is not an invite token, which begins with " + prefix + "; ask a member to run `samepage invite`")
	}
	var t Token
	data, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	if end := len(data) - sumSize; err == nil && end > 0 {
		if sum := blake3.Sum256(data[:end]); bytes.Equal(sum[:sumSize], data[end:]) && wire.Decode(data[:end], t.code) == nil {
			return t, nil
		}
	}
	return Token{}, errors.New("the token is damaged or cut short; copy the whole of it again, or ask for a new invite")
}
