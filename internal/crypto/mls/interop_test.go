//go:build integration

package mls

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
)

// A peer is a Node.js process that runs ts-mls clients.
type peer struct {
	in  *json.Encoder
	out *json.Decoder
}

type peerRequest struct {
	Op     string      `json:"op"`
	Name   string      `json:"name"`
	Data   []byte      `json:"data"`
	Label  string      `json:"label"`
	Add    [][]byte    `json:"add"`
	Remove []LeafIndex `json:"remove"`
}

type peerReply struct {
	Error                                     string
	Message, Welcome, Exported, Authenticator []byte
}

func startPeer(t *testing.T) *peer {
	t.Helper()
	dir := filepath.Join("testdata", "interop")
	if _, err := os.Stat(filepath.Join(dir, "node_modules", "ts-mls")); err != nil {
		t.Fatalf("ts-mls is missing: run npm ci in internal/crypto/mls/%s", dir)
	}
	cmd := exec.CommandContext(t.Context(), "node", "driver.js")
	cmd.Dir, cmd.Stderr = dir, os.Stderr
	in, err := cmd.StdinPipe()
	noError(t, err)
	out, err := cmd.StdoutPipe()
	noError(t, err)
	noError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // The test's context has killed it.
	return &peer{json.NewEncoder(in), json.NewDecoder(out)}
}

func (p *peer) try(t *testing.T, request peerRequest) (reply peerReply) {
	t.Helper()
	noError(t, p.in.Encode(request))
	noError(t, p.out.Decode(&reply))
	return reply
}

func (p *peer) call(t *testing.T, request peerRequest) peerReply {
	t.Helper()
	reply := p.try(t, request)
	if reply.Error != "" {
		t.Fatalf("ts-mls, %s by %s: %s", request.Op, request.Name, reply.Error)
	}
	return reply
}

// A mixedRoom holds members of both implementations. Those whose name starts
// with "go" run this package, and the rest run ts-mls.
type mixedRoom struct {
	peer      *peer
	ours      map[string]*Group
	theirs    map[string]bool
	proposals [][]byte

	// allowRefusal lets a ts-mls client refuse a tree with uneven unmerged
	// leaves. It then stays in the tree, silent.
	allowRefusal    bool
	joined, refused int
}

func isOurs(name string) bool { return name[:2] == "go" }

func newMixedRoom(t *testing.T, founder string) *mixedRoom {
	r := &mixedRoom{peer: startPeer(t), ours: map[string]*Group{}, theirs: map[string]bool{}}
	if isOurs(founder) {
		r.ours[founder] = create(t, founder)
		return r
	}
	r.peer.call(t, peerRequest{Op: "keyPackage", Name: founder})
	r.peer.call(t, peerRequest{Op: "create", Name: founder, Data: testGroupID})
	r.theirs[founder] = true
	return r
}

func (r *mixedRoom) anyOfOurs() *Group { return r.ours[slices.Sorted(maps.Keys(r.ours))[0]] }

func (r *mixedRoom) leafOf(name string) LeafIndex {
	members := r.anyOfOurs().Members()
	return members[slices.IndexFunc(members, func(m Member) bool { return string(m.Identity) == name })].Leaf
}

// commit has everyone follow one commit, and checks that they agree after it.
func (r *mixedRoom) commit(t *testing.T, committer string, add, remove []string) {
	t.Helper()
	t.Logf("%s adds %q and removes %q", committer, add, remove)
	change := Change{AuthenticatedData: []byte("from " + committer)}
	for _, name := range remove {
		change.Remove = append(change.Remove, r.leafOf(name))
	}
	applicants := make(map[string]applicant)
	for _, name := range add {
		if isOurs(name) {
			applicants[name] = newApplicant(t, name)
		} else {
			applicants[name] = applicant{keyPackage: r.peer.call(t, peerRequest{Op: "keyPackage", Name: name}).Message}
		}
		m, err := VerifyKeyPackage(applicants[name].keyPackage)
		noError(t, err)
		sameBytes(t, "identity", m.Identity, []byte(name))
		change.Add = append(change.Add, applicants[name].keyPackage)
	}

	var staged Staged
	if isOurs(committer) {
		staged = stage(t, r.ours[committer], change)
		r.ours[committer] = staged.Next
	} else {
		reply := r.peer.call(t, peerRequest{Op: "commit", Name: committer, Add: change.Add, Remove: change.Remove, Data: change.AuthenticatedData})
		staged = Staged{Commit: reply.Message, Welcome: reply.Welcome}
	}
	r.deliver(t, committer, staged.Commit, remove)
	for name, a := range applicants {
		if isOurs(name) {
			r.ours[name] = a.join(t, staged.Welcome)
		} else {
			r.welcomeTheirs(t, name, staged.Welcome)
		}
	}
	r.compare(t)
}

func (r *mixedRoom) welcomeTheirs(t *testing.T, name string, welcome []byte) {
	t.Helper()
	switch reply := r.peer.try(t, peerRequest{Op: "join", Name: name, Data: welcome}); {
	case reply.Error == "":
		r.theirs[name] = true
		r.joined++
	case r.allowRefusal && reply.Error == unevenRefusal && unevenlyUnmerged(r.anyOfOurs().tree):
		r.refused++
	default:
		t.Fatalf("ts-mls, join by %s: %s", name, reply.Error)
	}
}

// unevenRefusal is what ts-mls 1.6.4 says of some trees that the RFC allows.
const unevenRefusal = "ValidationError: non-blank intermediate node must list leaf node in its unmerged_leaves"

// unevenlyUnmerged reports whether two nodes above an unmerged leaf have
// different lists of unmerged leaves.
func unevenlyUnmerged(tr *tree) bool {
	for _, n := range tr.nodes {
		if n.parent == nil {
			continue
		}
		for _, l := range n.parent.unmerged {
			for x := range tr.directPath(l) {
				if p := tr.nodes[x].parent; p != nil && !slices.Equal(p.unmerged, n.parent.unmerged) {
					return true
				}
			}
		}
	}
	return false
}

// TestInteropPeerRefusesItsOwnUnevenTree shows that the refusal is not our
// doing: ts-mls makes every commit, and of two joiners only ours gets in.
func TestInteropPeerRefusesItsOwnUnevenTree(t *testing.T) {
	r := newMixedRoom(t, "ts0")
	r.commit(t, "ts0", []string{"go1", "ts2", "ts3", "ts4", "ts5", "ts6"}, nil)
	r.commit(t, "ts4", nil, nil)
	r.commit(t, "ts0", []string{"ts7"}, nil)
	r.commit(t, "ts0", nil, nil)
	r.allowRefusal = true
	r.commit(t, "ts0", []string{"ts8", "go9"}, nil)
	if r.refused != 1 {
		t.Fatal("ts-mls now accepts this tree: remove allowRefusal, and the note in docs/mls.md")
	}
}

func (r *mixedRoom) deliver(t *testing.T, committer string, commit []byte, removed []string) {
	t.Helper()
	for name, g := range r.ours {
		if name == committer {
			continue
		}
		applied, err := g.process(commit, extras{proposals: r.proposals})
		if slices.Contains(removed, name) {
			wantError(t, err, ErrRemoved, "")
			delete(r.ours, name)
		} else {
			noError(t, err)
			r.ours[name] = applied.Next
		}
		sameBytes(t, "sender", applied.Sender.Identity, []byte(committer))
		sameBytes(t, "authenticated data", applied.AuthenticatedData, []byte("from "+committer))
	}
	for name := range r.theirs {
		if slices.Contains(removed, name) {
			delete(r.theirs, name)
		} else if name != committer {
			r.peer.call(t, peerRequest{Op: "process", Name: name, Data: commit})
		}
	}
	r.proposals = nil
}

func (r *mixedRoom) compare(t *testing.T) {
	t.Helper()
	reference := r.anyOfOurs()
	for _, g := range r.ours {
		agree(t, g, reference)
	}
	for name := range r.theirs {
		reply := r.peer.call(t, peerRequest{Op: "secrets", Name: name, Label: "interop", Data: []byte("context")})
		sameBytes(t, name+"'s export", reply.Exported, reference.Export("interop", []byte("context"), 32))
		sameBytes(t, name+"'s authenticator", reply.Authenticator, reference.EpochAuthenticator())
	}
}

func TestInteropBothDirections(t *testing.T) {
	for _, pair := range [][2]string{{"go", "ts"}, {"ts", "go"}} {
		t.Run("founded by "+pair[0], func(t *testing.T) {
			a, b := pair[0], pair[1]
			r := newMixedRoom(t, a+"0")
			r.commit(t, a+"0", []string{b + "1"}, nil)
			r.commit(t, b+"1", nil, nil)
			r.commit(t, a+"0", nil, nil)
			r.commit(t, b+"1", []string{a + "2", b + "3", a + "4"}, nil)
			r.commit(t, a+"4", nil, nil)
			r.commit(t, a+"2", []string{b + "5", a + "6"}, []string{b + "1"}) // A Welcome with a path secret.
			r.commit(t, b+"3", nil, []string{a + "4", a + "6"})               // The tree shrinks.
			r.commit(t, b+"5", nil, nil)
			r.commit(t, a+"0", nil, nil)
		})
	}
}

func TestInteropProposalByReference(t *testing.T) {
	r := newMixedRoom(t, "go0")
	r.commit(t, "go0", []string{"ts1", "ts2", "ts3"}, nil)
	proposal := r.peer.call(t, peerRequest{Op: "propose", Name: "ts1", Remove: []LeafIndex{3}}).Message
	r.peer.call(t, peerRequest{Op: "process", Name: "ts2", Data: proposal})
	r.proposals = [][]byte{proposal}
	delete(r.theirs, "ts3")
	r.commit(t, "ts2", nil, nil)
	if n := len(r.anyOfOurs().Members()); n != 3 {
		t.Fatalf("%d members after the proposed remove, want 3", n)
	}
}

func TestInteropRandomEvolution(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	r := newMixedRoom(t, "go founder")
	r.allowRefusal = true
	for step := range 40 {
		names := slices.Concat(slices.Sorted(maps.Keys(r.ours)), slices.Sorted(maps.Keys(r.theirs)))
		committer := names[rng.IntN(len(names))]
		var add, remove []string
		if rng.IntN(3) > 0 {
			add = append(add, fmt.Sprint([]string{"go", "ts"}[rng.IntN(2)], step))
		}
		if name := names[rng.IntN(len(names))]; rng.IntN(3) == 0 && name != committer && name != "go founder" {
			remove = append(remove, name)
		}
		r.commit(t, committer, add, remove)
	}
	t.Logf("ts-mls joined %d times and refused %d", r.joined, r.refused)
	if r.joined < 8 {
		t.Fatal("too few ts-mls clients took part")
	}
}
