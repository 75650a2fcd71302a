package xmpp

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"strings"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/transport"
)

var (
	errTransportClosed = fmt.Errorf("XMPP transport: %w", net.ErrClosed)
	errStreamClosed    = fmt.Errorf("XMPP stream: %w", net.ErrClosed)
)

// reason says in one line why a connection ended.
func reason(err error) string {
	if text := link.Brief(err); !strings.HasSuffix(text, "EOF") { // The XML decoder has it as text alone.
		return text
	}
	return "it hung up"
}

// condition is the defined condition of a stanza error, or empty.
func condition(err error) string {
	if e, ok := errors.AsType[*stanzaError](err); ok {
		return e.condition()
	}
	return ""
}

// explain sorts a stanza error into those that a room acts on and those that
// pass. Other errors go through unchanged. doing is a verb for the room.
func (c *conn) explain(doing string, room roomAddress, err error) error {
	e, ok := errors.AsType[*stanzaError](err)
	if !ok {
		return err
	}
	switch e.condition() {
	case "item-not-found", "gone":
		return c.missing(room)
	case "remote-server-not-found":
		// Between two servers this passes, so it is not a refusal.
		return fmt.Errorf("the XMPP server at %s cannot reach the chat service of %s (%s): check the last part of the URL", c.server, room, link.Brief(e))
	case "forbidden", "not-allowed", "not-authorized", "registration-required", "policy-violation", "feature-not-implemented":
		if e.Type != "wait" {
			return link.Refused("the XMPP server at %s would not let this account %s %s (%s): check the URL, or ask the server's operator", c.server, doing, room, link.Brief(e))
		}
	}
	return fmt.Errorf("the XMPP server at %s could not %s %s (%s): try again", c.server, doing, room, link.Brief(e))
}

// sizeWords is how servers say that a stanza is over their limit, for which no
// condition is defined.
var sizeWords = regexp.MustCompile(`(?i)too.(big|large|long)|size limit`)

func isTooLarge(err error) bool {
	e, ok := errors.AsType[*stanzaError](err)
	return ok && e.Type != "wait" && sizeWords.MatchString(fmt.Sprint(e.Text, e.Children))
}

// isTooFast reports whether a room would take the same message later.
func isTooFast(err error) bool {
	e, ok := errors.AsType[*stanzaError](err)
	return ok && (e.condition() == "resource-constraint" || e.condition() == "policy-violation" && e.Type == "wait")
}

func (c *conn) missing(room roomAddress) error {
	return fmt.Errorf("%w: %s is not on the XMPP server at %s; check the URL", transport.ErrNoRoom, room, c.server)
}

func (c *conn) unarchived(room roomAddress) error {
	return link.Refused("the XMPP server at %s is not archiving the room %s, so members would miss packets: turn on its message archive (mod_muc_mam in Prosody, mod_mam in ejabberd)", c.server, room)
}
