package xmpp

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	nsStream = "http://etherx.jabber.org/streams"
	nsOwner  = "http://jabber.org/protocol/muc#owner"
	nsMAM    = "urn:xmpp:mam:2"

	// maxStanza bounds what one stanza can make us hold. Escaping can make a
	// stanza several times larger than the limit that its server applied.
	maxStanza = 16 << 20
)

// stanza holds the parts of a message, presence or iq that we use.
type stanza struct {
	XMLName xml.Name
	ID      string       `xml:"id,attr"`
	Error   *stanzaError `xml:"jabber:client error"`
	message

	Result *struct {
		Query     string `xml:"queryid,attr"`
		ID        string `xml:"id,attr"`
		Forwarded struct {
			Message message `xml:"jabber:client message"`
		} `xml:"urn:xmpp:forward:0 forwarded"`
	} `xml:"urn:xmpp:mam:2 result"`
	Fin *struct {
		Complete string `xml:"complete,attr"`
	} `xml:"urn:xmpp:mam:2 fin"`

	User struct {
		Statuses []struct {
			Code string `xml:"code,attr"`
		} `xml:"status"`
	} `xml:"http://jabber.org/protocol/muc#user x"`
	Query struct {
		Features []struct {
			Var string `xml:"var,attr"`
		} `xml:"feature"`
		Fields []formField `xml:"x>field"`
		Items  []struct {
			JID string `xml:"jid,attr"`
		} `xml:"item"`
		Last string `xml:"set>last"`
	} `xml:"query"`
	Ping *struct{} `xml:"urn:xmpp:ping ping"`
}

// message is what a live message and an archived one have in common.
type message struct {
	From       string        `xml:"from,attr"`
	Type       string        `xml:"type,attr"`
	Fragments  []fragmentXML `xml:"urn:x-samepage:1 packet"`
	ArchiveIDs []struct {
		By string `xml:"by,attr"`
		ID string `xml:"id,attr"`
	} `xml:"urn:xmpp:sid:0 stanza-id"`
}

type formField struct {
	Var     string   `xml:"var,attr"`
	Options []string `xml:"option>value"`
}

// sender splits the address that a stanza came from.
func (m *message) sender() (room roomAddress, nick string) {
	bare, nick, _ := strings.Cut(m.From, "/")
	return roomAddress(bare), nick
}

// archiveID is the id that room archived a live message under, if it did.
// A room strips the ids that senders forge in its name (XEP-0359).
func (m *message) archiveID(room roomAddress) archiveID {
	for _, id := range m.ArchiveIDs {
		if id.By == string(room) {
			return archiveID(id.ID)
		}
	}
	return ""
}

func (s *stanza) hasStatus(code string) bool {
	for _, status := range s.User.Statuses {
		if status.Code == code {
			return true
		}
	}
	return false
}

// failure is the error that a stanza reports, or nil.
func (s *stanza) failure() error {
	switch {
	case s.Type != "error":
		return nil
	case s.Error == nil:
		return &stanzaError{}
	}
	return s.Error
}

// stanzaError is a stanza's or a stream's error element.
type stanzaError struct {
	Type     string `xml:"type,attr"`
	Text     string `xml:"text"`
	Children []struct {
		XMLName xml.Name
	} `xml:",any"`
}

func (e *stanzaError) condition() string {
	for _, child := range e.Children {
		if slices.Contains([]string{"urn:ietf:params:xml:ns:xmpp-stanzas", "urn:ietf:params:xml:ns:xmpp-streams"}, child.XMLName.Space) {
			return child.XMLName.Local
		}
	}
	return "undefined-condition"
}

func (e *stanzaError) Error() string {
	return strings.TrimSuffix(e.condition()+": "+e.Text, ": ")
}

// stanzaReader reads the stanzas of a stream that is already open. The XMPP
// library's own reader will not do: it ends the session on an element of the
// stream namespace at any depth, and anyone can leave one in an archive.
type stanzaReader struct {
	source  io.LimitedReader
	decoder *xml.Decoder
}

func newStanzaReader(r io.Reader) *stanzaReader {
	const header = "<stream:stream xmlns='jabber:client' xmlns:stream='" + nsStream + "'>"
	sr := &stanzaReader{source: io.LimitedReader{R: io.MultiReader(strings.NewReader(header), r), N: maxStanza}}
	sr.decoder = xml.NewTokenDecoder(plainAttributes{xml.NewDecoder(bufio.NewReaderSize(&sr.source, 32<<10))})
	_, _ = sr.decoder.Token() // Our own header cannot fail.
	return sr
}

// plainAttributes drops the attributes that are in a namespace. encoding/xml
// matches by local name alone, and would take a sender's x:from for the
// server's from.
type plainAttributes struct{ source *xml.Decoder }

func (p plainAttributes) Token() (xml.Token, error) {
	token, err := p.source.Token()
	if start, ok := token.(xml.StartElement); ok {
		start.Attr = slices.DeleteFunc(start.Attr, func(a xml.Attr) bool { return a.Name.Space != "" || a.Name.Local == "xmlns" })
		token = start
	}
	return token, err
}

func (r *stanzaReader) next() (*stanza, error) {
	for {
		r.source.N = maxStanza
		token, err := r.decoder.Token()
		if err != nil {
			return nil, r.cause(err)
		}
		switch start := token.(type) {
		case xml.EndElement:
			return nil, errors.New("the server closed it")
		case xml.StartElement:
			if start.Name.Space == nsStream {
				var e stanzaError
				if err := r.decoder.DecodeElement(&e, &start); err != nil {
					return nil, r.cause(err)
				}
				return nil, &e
			}
			var s stanza
			return &s, r.cause(r.decoder.DecodeElement(&s, &start))
		}
	}
}

func (r *stanzaReader) cause(err error) error {
	if err != nil && r.source.N <= 0 {
		return fmt.Errorf("a stanza of over %d bytes", maxStanza)
	}
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		return errors.New(syntax.Msg) // Its line number means nothing.
	}
	return err
}

// escape makes text safe as an attribute's value or an element's content.
func escape[T ~string](text T) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // A Builder cannot fail.
	return b.String()
}
