//go:build unix

package e2e

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/internal/crypto/sframe"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

var (
	kills = flag.Int("kills", 30, "how many processes TestCrashes kills")
	seed  = flag.Uint64("seed", 1, "the seed of the random choices")
)

// crashes is a room in which processes get killed. Alice and bob keep `run` up,
// and carol's commands do their own work.
type crashes struct {
	t                 *testing.T
	random            *rand.Rand
	server            *server
	alice, bob, carol *member
	span              time.Duration // about how long a command takes
	confirmed         []string
	serial            int
}

// pause waits for a random point in a command's life.
func (c *crashes) pause() { time.Sleep(time.Duration(c.random.Float64() * float64(c.span))) }

// strike kills a process at a random point, and reports whether it was in time.
// It tunes the span, so that some commands get through and most do not.
func (c *crashes) strike(p *process) bool {
	c.pause()
	killed := p.kill()
	if killed {
		c.span += c.span / 32
	} else {
		c.span -= c.span / 8
		p.exits(0)
	}
	return killed
}

// send starts a send of one message or many. The function returned waits for
// it, and notes what it confirmed.
func (c *crashes) send(m *member) (*process, func()) {
	c.serial++
	texts := numbered(fmt.Sprint(m.name, c.serial), 1+c.random.IntN(2)*c.random.IntN(20), 40)
	p := m.feed(lines(texts), "send", "-")
	return p, func() {
		sent := len(texts)
		if code := p.wait(); code == 2 {
			sent = 0
			_, _ = fmt.Sscanf(p.stderr.String(), "samepage: sent %d message", &sent)
		} else if code == -1 {
			sent = 0
		} else {
			p.exits(0)
		}
		c.confirmed = append(c.confirmed, texts[:sent]...)
	}
}

func (c *crashes) killSend() bool {
	p, note := c.send([]*member{c.carol, c.carol, c.carol, c.bob}[c.random.IntN(4)])
	defer note()
	return c.strike(p)
}

func (c *crashes) killRekey() bool {
	rival := c.bob.start("rekey")
	defer rival.exits(0)
	return c.strike(c.carol.start("rekey"))
}

func (c *crashes) killJoin() bool {
	c.serial++
	guest := newMember(c.t, fmt.Sprint("guest", c.serial))
	join := []string{"join", c.alice.do("invite"), "--name", guest.name}
	killed := c.strike(guest.start(join...))
	guest.do(join...)
	c.bob.do("remove", guest.name)
	return killed
}

// during kills a process, and starts it again, while all three are sending.
func (c *crashes) during(victim *process, restart func()) bool {
	for _, m := range []*member{c.alice, c.bob, c.carol} {
		_, note := c.send(m)
		defer note()
	}
	c.pause()
	c.pause() // the sends slow each other down
	if !victim.kill() {
		c.t.Fatalf("it had died by itself: %s", victim)
	}
	restart()
	return true
}

func (c *crashes) killRun() bool {
	m := []*member{c.alice, c.bob}[c.random.IntN(2)]
	return c.during(m.daemon, func() { m.run() })
}

func (c *crashes) killServe() bool { return c.during(c.server.process, c.server.start) }

func TestCrashes(t *testing.T) {
	t.Parallel()
	c := &crashes{t: t, random: rand.New(rand.NewPCG(*seed, 0)), server: serve(t)}
	c.alice, c.bob, c.carol = trio(t, c.server.url, nil)
	c.carol.daemon.stop()
	began := time.Now()
	c.carol.do("send", "first")
	c.span, c.confirmed = time.Since(began), []string{"first"}

	killers := []struct {
		victim string
		kill   func() bool
	}{{"send", c.killSend}, {"run", c.killRun}, {"rekey", c.killRekey}, {"send", c.killSend}, {"join", c.killJoin}, {"serve", c.killServe}}
	tally := map[string]int{}
	for i := range *kills {
		killer := killers[i%len(killers)]
		for !killer.kill() {
		}
		tally[killer.victim]++
	}

	members := []*member{c.carol, c.alice, c.bob}
	// A guest may have been removed before it could ack a message that a killed
	// send had left behind, and then the room stays unconfirmed for good.
	status := await(t, "all have acked the same head", members, func(s samepage.Status) bool {
		return s.FullyAcked == s.Length && len(s.Members) == 3 && (s.Verdict == samepage.Consistent || len(s.Unconfirmed) > 0)
	})
	texts := c.alice.texts()
	c.bob.hasTexts(texts...)
	c.carol.hasTexts(texts...)
	times := map[string]int{}
	for _, text := range texts {
		if times[text]++; times[text] > 1 || text == "" {
			t.Errorf("%q is repeated, or unreadable", text)
		}
	}
	for _, text := range c.confirmed {
		if times[text] != 1 {
			t.Errorf("%q was confirmed, and appears %d times", text, times[text])
		}
	}
	packets := stream(t, c.server.url, status.Room)
	if nonces := checkUnique(t, packets); nonces != len(texts) {
		t.Errorf("the server has %d messages, and the members %d", nonces, len(texts))
	}
	audit(t, map[samepage.Verdict]int{samepage.Unconfirmed: 3}[status.Verdict], members...)
	t.Logf("killed %v; %d messages confirmed and %d delivered; %d packets on the server; epoch %d; %s", tally, len(c.confirmed), len(texts), len(packets), status.Epoch, status.Verdict)
}

// stream returns all that the server holds of a room.
func stream(t testing.TB, url string, room samepage.RoomID) (packets []*wire.Packet) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	server, err := nats.New(url, nats.Options{})
	check(t, err)
	defer func() { check(t, server.Close()) }()
	s, err := server.Open(ctx, transport.Room(room.String()), transport.Options{})
	check(t, err)
	defer func() { check(t, s.Close()) }()
	for batch := (transport.Batch{}); !batch.Live; {
		batch, err = s.Next(ctx)
		check(t, err)
		for _, entry := range batch.Entries {
			p, err := wire.Parse(entry.Data)
			check(t, err)
			packets = append(packets, p)
		}
	}
	return packets
}

// checkUnique fails if two different packets share a counter or a nonce, and
// returns the number of nonces. A resend is the same packet.
func checkUnique(t *testing.T, packets []*wire.Packet) int {
	type nonce struct {
		epoch   wire.Epoch
		key     sframe.KeyID
		counter sframe.Counter
	}
	slots, nonces := map[wire.Slot]wire.PacketID{}, map[nonce]wire.PacketID{}
	for _, p := range packets {
		if id, used := slots[p.Slot()]; used && id != p.ID && p.Kind != wire.Join { // a joiner has no UID to count under
			t.Errorf("two packets in %+v: %s and %s", p.Slot(), id, p.ID)
		}
		slots[p.Slot()] = p.ID
		if p.Kind == wire.Message {
			key, counter, _, err := sframe.ParseHeader(p.Body[len(seal.Commitment{}):])
			check(t, err)
			n := nonce{p.Epoch, key, counter}
			if id, used := nonces[n]; used && id != p.ID {
				t.Errorf("two packets under the nonce %+v: %s and %s", n, id, p.ID)
			}
			nonces[n] = p.ID
		}
	}
	return len(nonces)
}
