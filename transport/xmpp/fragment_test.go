package xmpp

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/transport"
)

func TestSplitFitsTheSmallestStanzaLimit(t *testing.T) {
	for _, size := range []int{0, 1, fragmentSize - 1, fragmentSize, fragmentSize + 1, 2 * fragmentSize, maxPacket} {
		packet := bytes.Repeat([]byte{0xfb}, size)
		var joined []byte
		for _, f := range split(strings.Repeat("x", maxPacketID), packet) {
			if n := len(f.xml().String()); n > 9000 {
				t.Fatalf("a fragment takes %d bytes", n)
			}
			parsed := parseFragment(f.xml())
			if parsed == nil {
				t.Fatalf("fragment %d of a packet of %d bytes does not parse", f.part, size)
			}
			joined = append(joined, parsed.data...)
		}
		if !bytes.Equal(joined, packet) {
			t.Errorf("a packet of %d bytes came back as %d", size, len(joined))
		}
	}
}

var full = strings.Repeat("AAAA", fragmentSize/3)

var badFragments = []fragmentXML{
	{"", "0", "1", "aGk="},
	{"A", "0", "1", "aGk="},
	{strings.Repeat("a", maxPacketID+1), "0", "1", "aGk="},
	{"a", "", "1", "aGk="},
	{"a", "00", "1", "aGk="},
	{"a", "-1", "1", full},
	{"a", "1", "1", full},
	{"a", "0", "0", full},
	{"a", "0", "684", full},
	{"a", "682", "683", full}, // past the largest packet
	{"a", "0", "2", "aGk="},   // short, and not the last
	{"a", "1", "2", ""},
	{"a", "0", "1", full + "AAAA"},
	{"a", "0", "1", "aGk"},
	{"a", "0", "1", "aGl="},
	{"a", "0", "1", "aG\nk="},
}

func TestParseFragmentRefuses(t *testing.T) {
	for _, x := range badFragments {
		if parseFragment(x) != nil {
			t.Errorf("accepted %.80s", x)
		}
	}
}

func FuzzParseFragment(f *testing.F) {
	f.Add("a-1", "0", "1", "aGk=")
	f.Add("a-1", "1", "3", full)
	for _, x := range badFragments {
		f.Add(x.ID, x.Part, x.Of, x.Data)
	}
	f.Fuzz(func(t *testing.T, id, part, of, data string) {
		got := parseFragment(fragmentXML{id, part, of, data})
		if got == nil {
			return
		}
		// It must be the very fragment that split makes of some packet.
		packet := make([]byte, got.part*fragmentSize, maxPacket+fragmentSize)
		packet = append(packet, got.data...)
		if !got.last() {
			packet = packet[:(got.of-1)*fragmentSize+1]
		}
		if made := split(id, packet); len(packet) > maxPacket || made[got.part].xml() != (fragmentXML{id, part, of, data}) {
			t.Fatalf("accepted part %q of %q, which split cannot make", part, of)
		}
	})
}

func FuzzParseCursor(f *testing.F) {
	f.Add(string(cursor{after: "a:b", count: 2, last: mark{id: "c d"}}.encode()))
	f.Add("2::1:a:000000000000000000000000")
	f.Add("1::0:a:00")
	f.Fuzz(func(t *testing.T, text string) {
		c, ok := parseCursor(transport.Cursor(text))
		if again, _ := parseCursor(c.encode()); ok && (again != c || c.count < 1 || !strings.HasPrefix(text, "1:")) {
			t.Fatalf("%q parsed as %+v", text, c)
		}
	})
}

const ours = `<packet xmlns='urn:x-samepage:1' id='a' part='0' of='1'>aGk=</packet>`

var oddMessages = []string{
	`<message type='groupchat' from='r@s/n'><stream:error/><stream:stream/>` + ours + `</message>`,
	`<message type='groupchat' from='r@s/n'><error/><query><x><field/></x></query><result xmlns='urn:xmpp:mam:2'/>` + ours + `</message>`,
	`<message type='groupchat' from='r@s/n'>` + strings.Repeat("<x>", 20000) + strings.Repeat("</x>", 20000) + ours + `</message>`,
	// Attributes of other namespaces must not pass for the server's.
	`<message type='groupchat' from='r@s/n' xmlns:a='b' a:from='r@s/other' a:type='chat'>` + ours + `</message>`,
	`<message type='groupchat' from='r@s/n' xmlns:from='r@s' xmlns:type='error'>` + ours + `</message>`,
}

// Whatever an occupant puts in a message, it must not end the connection or
// change who the message is from.
func TestOddMessagesAreRead(t *testing.T) {
	r := newStanzaReader(strings.NewReader(strings.Join(oddMessages, " ")))
	for i := range oddMessages {
		s, err := r.next()
		if err != nil {
			t.Fatalf("message %d: %v", i, err)
		}
		if got := newRecord("id", &s.message); got.nick != "n" || got.fragment == nil || string(got.fragment.data) != "hi" {
			t.Errorf("message %d read as %+v", i, got)
		}
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return copy(p, bytes.Repeat([]byte("a"), len(p))), nil }

func TestEndlessStanzaEndsTheConnection(t *testing.T) {
	_, err := newStanzaReader(io.MultiReader(strings.NewReader("<message>"), endless{})).next()
	if err == nil || !strings.Contains(err.Error(), "a stanza of over") {
		t.Fatalf("got %v", err)
	}
}

func FuzzStanzaReader(f *testing.F) {
	f.Add(oddMessages[0] + oddMessages[1] + oddMessages[3])
	f.Add(`<iq type='error' id='1'><error type='cancel'><gone xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/><text>a&#10;b</text></error></iq></stream:stream>`)
	f.Fuzz(func(t *testing.T, input string) {
		r := newStanzaReader(strings.NewReader(input))
		for s, err := r.next(); err == nil; s, err = r.next() {
			if got := newRecord(s.archiveID("r@s"), &s.message); got.fragment != nil && (got.nick == "" || len(got.fragment.data) > fragmentSize) {
				t.Fatalf("read %+v", got)
			}
			if err := s.failure(); err != nil && strings.ContainsAny(link.Brief(err), "\r\n\x1b") {
				t.Fatalf("the error %q is not one line", link.Brief(err))
			}
		}
	})
}
