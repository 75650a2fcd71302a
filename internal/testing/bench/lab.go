package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/gofrs/uuid/v5"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/store"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

type newKeys = func(wire.RoomID, ed25519.PrivateKey, string) membership.Keys

// lab is a room of real members in memory, under a clock that stands still until
// it is moved. It makes big rooms and long histories cheaply. Its cursors are
// those that NATS gives the same packets in an empty stream.
type lab struct {
	ctx    context.Context
	room   wire.RoomID
	keys   newKeys
	now    time.Time
	log    []node.Entry
	online []*labMember // the founder first
}

type labMember struct {
	*node.Node
	kv   memory
	read int       // entries of the log
	wake time.Time // when it has something to do, unless zero
	// A lazy member saves its state only when that could make it send. owes says
	// that it has set the timer for its next ack, which more packets do not move.
	lazy, owes bool
}

func (m *labMember) due(now time.Time) bool { return !m.wake.IsZero() && !m.wake.After(now) }

func (b *bench) newLab(keys newKeys, policy membership.Policy) *lab {
	l := &lab{ctx: b.ctx, room: wire.RoomID(must(uuid.NewV4())), keys: keys, now: time.Now().Round(0)}
	m := &labMember{kv: memory{}}
	m.Node = must(node.Found(m.kv, l.config(), l.now, l.room, memberName(1), policy.WithDefaults()))
	l.connect(m)
	l.settle()
	return l
}

func memberName(uid int) string { return fmt.Sprintf("member%04d", uid) }

func (l *lab) config() node.Config { return node.Config{Keys: l.keys, Rand: rand.Reader} }

func (l *lab) founder() *labMember { return l.online[0] }

func (l *lab) connect(m *labMember) {
	m.Open()
	m.wake, l.online = l.now, append(l.online, m)
}

// turn gives a member the entries up to end, and returns what it publishes.
func (l *lab) turn(m *labMember, end int) [][]byte {
	entries := l.log[m.read:end]
	require(!m.Receive(l.now, node.Batch{Entries: entries, Live: true, MaxPacket: wire.MaxPacket}), "%s lost its place", m.Name)
	news := slices.ContainsFunc(entries, func(e node.Entry) bool { return e.Packet.Kind != wire.Ack && e.Packet.Sender != m.View().Self })
	echo := slices.ContainsFunc(entries, func(e node.Entry) bool { return e.Packet.Kind != wire.Ack && e.Packet.Sender == m.View().Self })
	if m.read = end; m.lazy && !m.due(l.now) && !echo && (m.owes || !news) {
		return nil
	}
	out := must(m.Flush(l.now))
	check(out.Trouble)
	m.wake, m.owes = out.Wake, (m.owes || news) && len(out.Publish) == 0
	return out.Publish
}

func (l *lab) publish(packets [][]byte) {
	for _, data := range packets {
		e := node.ParseEntry(transport.Entry{Cursor: transport.Cursor(strconv.Itoa(len(l.log) + 1)), Data: data})
		// The members share one copy, which remembers its check.
		if sender := l.founder().View().Member(e.Packet.Sender); sender != nil {
			e.Packet.Verify(sender.Key)
		}
		l.log = append(l.log, e)
	}
}

// settle runs the online members until none has anything to do at this time.
func (l *lab) settle() {
	for {
		check(l.ctx.Err())
		var busy []*labMember
		for _, m := range l.online {
			if m.read < len(l.log) || m.due(l.now) {
				busy = append(busy, m)
			}
		}
		if len(busy) == 0 {
			return
		}
		workers := runtime.GOMAXPROCS(0)
		if !l.checked(busy) {
			workers = 1
		}
		sent := make([][][]byte, len(busy))
		inParallel(len(busy), workers, func(i int) { sent[i] = l.turn(busy[i], len(l.log)) })
		for _, packets := range sent {
			l.publish(packets)
		}
	}
}

// checked reports whether publish has checked all that these members have yet
// to read, so that they will not write to the shared packets.
func (l *lab) checked(members []*labMember) bool {
	first := len(l.log)
	for _, m := range members {
		first = min(first, m.read)
	}
	for _, e := range l.log[first:] {
		if e.Packet.Kind == wire.Join || e.Packet.Kind == wire.Genesis {
			return false
		}
	}
	return true
}

func inParallel(n, workers int, job func(i int)) {
	errs := make([]error, min(workers, n))
	var group sync.WaitGroup
	for worker := range errs {
		group.Go(func() {
			errs[worker] = try(func() {
				for i := worker; i < n; i += len(errs) {
					job(i)
				}
			})
		})
	}
	group.Wait()
	for _, err := range errs {
		check(err)
	}
}

// invitation is a token, and where in the log its packet is.
type invitation struct {
	token.Token
	at int
}

// invite makes a token whose Invite holds its own snapshot.
func (l *lab) invite(uses int) invitation {
	founder := l.founder()
	founder.FoundAnchor(time.Time{}, wire.PacketID{}) // it knows of none to share
	inv := invitation{must(founder.InviteMany(l.now, l.now.Add(24*time.Hour), uses)), len(l.log)}
	l.publish(l.turn(founder, founder.read))
	l.settle()
	require(l.log[inv.at].ID == inv.Invite, "the invite is not where it should be")
	return inv
}

// enter returns a joiner that has read nothing yet.
func (l *lab) enter(cfg node.Config, inv invitation, name string) *labMember {
	m := &labMember{kv: memory{}, read: inv.at - 1}
	m.Node = must(node.Enter(m.kv, cfg, l.now, inv.Token, l.log[inv.at].Packet, name))
	return m
}

// admit brings in one member, who stays online.
func (l *lab) admit() *labMember {
	m := l.enter(l.config(), l.invite(1), memberName(len(l.founder().View().Roster.Members())+1))
	l.connect(m)
	l.settle()
	check(m.Joined())
	return m
}

// crowd adds n members one at a time, as any room grows. Each lives only long
// enough to ask, so all that is left of it is its key.
func (l *lab) crowd(n int) (signers []ed25519.PrivateKey) {
	inv, roster := l.invite(n), l.founder().View().Roster
	before := len(roster.Members())
	for i := range n {
		m := l.enter(l.config(), inv, memberName(before+i+1))
		m.Open()
		l.publish(l.turn(m, inv.at+1))
		l.settle()
		added := roster.ByName(m.Name)
		require(added != nil && added.Added(), "%s was not added", m.Name)
		signers = append(signers, m.Signer())
	}
	return signers
}

// save writes a member into a real store in dir, for a Room to open.
func (l *lab) save(m *labMember, dir, url string) {
	m.SetServer(url)
	must(m.Flush(l.now))
	check(must(store.Create(filepath.Join(dir, l.room.String()+".db"), m.kv.writes())).Close())
}

// serveLabs starts `samepage serve` with the labs' packets in it. They are put
// there beforehand by a server that does not sync.
func (b *bench) serveLabs(labs ...*lab) (url string) {
	data := b.newDir()
	func() {
		loader := must(server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true,
			StoreDir: data, MaxPayload: wire.MaxPacket, NoSigs: true, NoLog: true}))
		loader.Start()
		defer loader.WaitForShutdown()
		defer loader.Shutdown()
		require(loader.ReadyForConnections(time.Minute), "the server for loading did not start")
		client := must(nats.New(loader.ClientURL(), nats.Options{}))
		defer func() { _ = client.Close() }()
		for _, l := range labs {
			packets := make([][]byte, len(l.log))
			for i, e := range l.log {
				packets[i] = e.Packet.Raw
			}
			stream := must(client.Open(b.ctx, transport.Room(l.room.String()), transport.Options{Create: true}))
			// Too few to be bundled, so that each packet's cursor is its place in the log.
			for few := range slices.Chunk(packets, 100) {
				check(stream.Publish(b.ctx, few))
			}
			check(stream.Close())
		}
	}()
	url, _ = b.serve(data)
	return url
}

func dialNATS(url string) (transport.Transport, error) { return nats.New(url, nats.Options{}) }

func options(dir, url string) samepage.Options {
	return samepage.Options{Dir: dir, Server: url, Dial: dialNATS}
}
