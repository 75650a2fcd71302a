// Package token reads and writes invite tokens:
//
//	"samepage" version "-" base64url(fields || first 4 bytes of their BLAKE3 hash)
//
// A token has version 1 unless it needs a field of version 2. A program that
// knows only version 1 then asks its user to upgrade.
//
// The checksum tells a damaged token from a refused one; it is no secret.
package token

import (
	"bytes"
	"cmp"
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
	sumSize  = 4
	maxField = 4096
)

// Token lets outsiders into one room.
type Token struct {
	Server string
	Room   wire.RoomID
	// Invite is the pId of the Invite packet, which holds the anchor. It is what
	// keeps a server from luring the invitee into another room.
	Invite  wire.PacketID
	Cursor  transport.Cursor // where to start looking for that packet
	Expires time.Time
	Secret  [ed25519.SeedSize]byte

	// The rest need version 2.

	// Protocol2 says that the room does not speak protocol 1.
	Protocol2 bool
	// CrossCheck, unless empty, is the URL of the room's second server.
	CrossCheck string
	// Later, unless zero, is the pId of the Invite that opens this token's key. It
	// holds no anchor, and is chained after the one that does.
	Later wire.PacketID
}

// Opener returns the pId of the Invite that opens the token's key.
func (t *Token) Opener() wire.PacketID { return cmp.Or(t.Later, t.Invite) }

func (t *Token) version() byte {
	if t.Protocol2 || t.CrossCheck != "" || t.Later != (wire.PacketID{}) {
		return '2'
	}
	return '1'
}

// Signer returns the key that signs the Join.
func (t *Token) Signer() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(t.Secret[:]) }

func (t *Token) layout(version byte) func(*wire.Codec) {
	return func(c *wire.Codec) {
		wire.String(c, &t.Server, maxField)
		c.Fixed(t.Room[:])
		c.Fixed(t.Invite[:])
		wire.String(c, &t.Cursor, maxField)
		c.Time(&t.Expires)
		c.Fixed(t.Secret[:])
		if version == '2' {
			c.Bool(&t.Protocol2)
			wire.String(c, &t.CrossCheck, maxField)
			later := t.Later != wire.PacketID{}
			c.Bool(&later)
			if later {
				c.Fixed(t.Later[:])
			}
		}
		c.Require(version == t.version())
	}
}

// Encode returns the token's text.
func (t *Token) Encode() string {
	data := wire.Encode(t.layout(t.version()))
	sum := blake3.Sum256(data)
	return family + string(t.version()) + "-" + base64.RawURLEncoding.EncodeToString(append(data, sum[:sumSize]...))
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
	rest, ours := strings.CutPrefix(text, family)
	if !ours || len(rest) < 2 || !unicode.IsDigit(rune(rest[0])) || rest[1] != '-' {
		return Token{}, errors.New("this is not an invite token, which begins with samepage1- or samepage2-; ask a member to make one")
	}
	version, encoded := rest[0], rest[2:]
	if version > '2' {
		return Token{}, errors.New("the token is from a newer samepage; upgrade, then join again")
	}
	var t Token
	data, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	if end := len(data) - sumSize; err == nil && end > 0 {
		if sum := blake3.Sum256(data[:end]); bytes.Equal(sum[:sumSize], data[end:]) && wire.Decode(data[:end], t.layout(version)) == nil {
			return t, nil
		}
	}
	return Token{}, errors.New("the token is damaged or cut short; copy the whole of it again, or ask for a new invite")
}
