package xmpp

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strconv"
)

const (
	// fragmentSize keeps a stanza, in base64, under the 10,000 bytes that
	// RFC 6120 obliges every server to take.
	fragmentSize = 6 << 10
	maxPacket    = 4 << 20
	maxFragments = (maxPacket + fragmentSize - 1) / fragmentSize
	maxPacketID  = 40
)

// fragment is one piece of a packet, or all of a small one. On the wire it is
//
//	<packet xmlns='urn:x-samepage:1' id='ID' part='0' of='1'>BASE64</packet>
type fragment struct {
	packet   string // the sender's name for the packet
	part, of int
	data     []byte
}

// fragmentXML is all text, so that no sender can make decoding a stanza fail.
type fragmentXML struct {
	ID   string `xml:"id,attr"`
	Part string `xml:"part,attr"`
	Of   string `xml:"of,attr"`
	Data string `xml:",chardata"`
}

// split cuts a packet into fragments that share its bytes.
func split(id string, packet []byte) []fragment {
	fragments := make([]fragment, max(1, (len(packet)+fragmentSize-1)/fragmentSize))
	for i := range fragments {
		data := packet[i*fragmentSize : min((i+1)*fragmentSize, len(packet))]
		fragments[i] = fragment{packet: id, part: i, of: len(fragments), data: data}
	}
	return fragments
}

func (f *fragment) last() bool { return f.part == f.of-1 }

func (f *fragment) xml() fragmentXML {
	return fragmentXML{ID: f.packet, Part: strconv.Itoa(f.part), Of: strconv.Itoa(f.of), Data: base64.StdEncoding.EncodeToString(f.data)}
}

func (x fragmentXML) String() string {
	return fmt.Sprintf("<packet xmlns='urn:x-samepage:1' id='%s' part='%s' of='%s'>%s</packet>", x.ID, x.Part, x.Of, x.Data)
}

// parseFragment accepts only what split could have made, in its one encoding,
// which no server has a reason to rewrite between the room and its archive.
func parseFragment(x fragmentXML) *fragment {
	if x.ID == "" || len(x.ID) > maxPacketID || len(x.Data) > base64.StdEncoding.EncodedLen(fragmentSize) {
		return nil
	}
	for _, c := range []byte(x.ID) {
		if (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '-' {
			return nil
		}
	}
	// Whatever fails to parse also fails to encode back to x.
	f := &fragment{packet: x.ID}
	f.part, _ = strconv.Atoi(x.Part)
	f.of, _ = strconv.Atoi(x.Of)
	f.data, _ = base64.StdEncoding.DecodeString(x.Data)
	switch {
	case f.xml() != x, f.part < 0, f.part >= f.of, f.of > maxFragments:
		return nil
	case !f.last() && len(f.data) != fragmentSize, f.part > 0 && len(f.data) == 0, f.part*fragmentSize+len(f.data) > maxPacket:
		return nil
	}
	return f
}

// archiveID is an archive's name for a message.
type archiveID string

// digest stands for a message's content.
type digest [12]byte

// mark tells one message of a room from every other, even if the server has
// used its id twice or a sender has repeated itself.
type mark struct {
	id      archiveID
	content digest
}

// record is one message of a room, live or from the archive.
type record struct {
	mark
	nick     string
	fragment *fragment // nil for ordinary chat and junk
}

func newRecord(id archiveID, m *message) record {
	r := record{mark: mark{id: id}}
	_, r.nick = m.sender()
	if m.Type != "groupchat" || r.nick == "" || len(m.Fragments) != 1 {
		return r
	}
	if r.fragment = parseFragment(m.Fragments[0]); r.fragment != nil {
		h := sha256.New()
		_, _ = fmt.Fprintf(h, "%q %s %d %d ", r.nick, r.fragment.packet, r.fragment.part, r.fragment.of)
		h.Write(r.fragment.data)
		copy(r.content[:], h.Sum(nil))
	}
	return r
}
