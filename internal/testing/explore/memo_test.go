package explore

import (
	"crypto/ed25519"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/fakekeys"
	"github.com/samepage-go/samepage/membership"
)

const maxUsers = 6

// names is indexed by UID.
var names = [maxUsers + 1]string{"nobody", "alice", "bob", "carol", "dave", "erin", "frank"}

var (
	now                 = time.Unix(1, 0)
	signers, inviteKeys = makeKeys(1), makeKeys(2)
)

func makeKeys(kind byte) (keys [maxUsers + 1]ed25519.PrivateKey) {
	for u := range keys {
		keys[u] = ed25519.NewKeyFromSeed(append(make([]byte, ed25519.SeedSize-2), kind, byte(u)))
	}
	return keys
}

func keysOf(u wire.UID) membership.Keys { return fakekeys.Forgetful(signers[u], names[u]) }

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// serial is a short name for a pId.
type serial uint8

var pIDs = func() (ids [256]wire.PacketID) {
	for i := range ids {
		ids[i] = wire.Identify([]byte{byte(i)})
	}
	return ids
}()

type digest [16]byte

func digestOf(data []byte) digest {
	id := wire.Identify(data)
	return digest(id[:])
}

// roster, actor and packet are frozen values. The real code runs on copies.
type roster struct {
	*membership.Roster
	id   digest
	data []byte
}

func freezeRoster(r *membership.Roster) *roster {
	data := wire.Append(make([]byte, 0, 640), r.Code)
	return &roster{r, digestOf(data), data}
}

func thawRoster(data []byte) *membership.Roster {
	r := new(membership.Roster)
	must(wire.Decode(data, r.Code))
	return r
}

type actor struct {
	id     digest
	user   wire.UID
	data   []byte
	secret membership.Secret
	keyed  bool
}

func freezeActor(u wire.UID, a *membership.Actor) *actor {
	data := wire.Append(append(make([]byte, 0, 320), byte(u)), a.Code)
	secret, keyed := a.Secret()
	return &actor{digestOf(data), u, data[1:], secret, keyed}
}

func (a *actor) thaw() *membership.Actor {
	thawed := membership.NewActor(keysOf(a.user), signers[a.user], names[a.user])
	must(wire.Decode(a.data, thawed.Code))
	return thawed
}

type packet struct {
	id digest
	meaning
	draft membership.Draft
	body  *membership.Body
}

func newPacket(u wire.UID, d membership.Draft) *packet {
	body, err := membership.ParseBody(&wire.Packet{Header: wire.Header{Kind: d.Kind}, Body: d.Body})
	must(err)
	return &packet{digestOf(append([]byte{byte(u), byte(d.Kind)}, d.Body...)), read(u, d), d, body}
}

// applyTo changes r, and returns nil for junk.
func (p *packet) applyTo(r *membership.Roster, id serial) *membership.Change {
	wp := wire.Packet{Header: wire.Header{Kind: p.kind}, ID: pIDs[id]}
	if p.kind != wire.Join {
		wp.Sender = p.from
	}
	if _, entitled := r.Signer(&wp, p.body); !entitled {
		return nil
	}
	return r.Apply(&wp, p.body)
}

// memo is a cache that starts again when it is full.
type memo[K comparable, V any] map[K]V

func (m memo[K, V]) get(key K, compute func() V) V {
	v, ok := m[key]
	if !ok {
		if len(m) == 1<<15 {
			clear(m)
		}
		v = compute()
		m[key] = v
	}
	return v
}

// calls remembers what the code under test answered.
type calls struct {
	exact    bool // without the reductions of reduce_test.go
	applied  memo[applyKey, applied]
	observed memo[observeKey, *actor]
	proposed memo[nextKey, proposal]
}

type applyKey struct {
	roster, packet digest
	id             serial
}

type applied struct {
	key    applyKey
	raw    *membership.Roster // as Apply left it
	roster *roster
	change *membership.Change // nil for junk
}

func (c *calls) apply(r *roster, p *packet, id serial) applied {
	key := applyKey{r.id, p.id, id}
	return c.applied.get(key, func() applied {
		next := thawRoster(r.data)
		change := p.applyTo(next, id)
		if c.exact {
			return applied{key, next, freezeRoster(next), change}
		}
		return applied{key, next, canonical(next, p, change), change}
	})
}

type observeKey struct {
	actor digest
	applyKey
}

func (c *calls) observe(a *actor, step applied) *actor {
	return c.observed.get(observeKey{a.id, step.key}, func() *actor {
		thawed := a.thaw()
		thawed.Observe(step.raw, step.change)
		return freezeActor(a.user, thawed)
	})
}

type nextKey struct {
	actor, roster digest
	transient     bool
}

type proposal struct {
	actor  *actor
	packet *packet // nil if it has nothing to send
}

func (c *calls) next(a *actor, r *roster, transient bool) proposal {
	return c.proposed.get(nextKey{a.id, r.id, transient}, func() proposal {
		thawed := a.thaw()
		draft, ok, err := thawed.Next(r.Roster, membership.Situation{Now: now, Transient: transient, MaxBody: wire.MaxPacket})
		must(err)
		if !ok {
			return proposal{}
		}
		return proposal{freezeActor(a.user, thawed), newPacket(a.user, draft)}
	})
}
