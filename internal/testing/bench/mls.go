package main

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"time"

	"github.com/samepage-go/samepage/internal/crypto/mls"
)

const (
	tsMLSDir = "internal/crypto/mls/testdata/interop"
	mlsRuns  = 3
	// mlsRepeats is how often our side repeats its work in a run, so that the
	// run pays its share of garbage collection.
	mlsRepeats = 10
)

func (b *bench) mls() {
	members, batch := b.size(1000, 4), b.size(100, 2)
	offers := make([][]byte, members-1+batch)
	for i := range offers {
		offers[i] = newApplicant(i).offer
	}
	present, newcomers := offers[:members-1], offers[members-1:]
	groupID := []byte("benchmark")
	group := must(mls.Create(groupID, newApplicant(0).signer, []byte("founder")))
	group = must(group.Commit(mls.Change{Add: present})).Next
	theirs := b.startTSMLS()
	theirs(tsRequest{Op: "keyPackage", Name: "founder"})
	theirs(tsRequest{Op: "create", Name: "founder", Data: groupID})
	theirs(tsRequest{Op: "commit", Name: "founder", Add: present})

	compare := func(work string, ours func(), request tsRequest) {
		b.raceTSMLS(fmt.Sprintf("MLS at %s, %s, CPU", number(members), work), ours, theirs, request)
	}
	commit := func(work string, c mls.Change) {
		request := tsRequest{Op: "commit", Name: "founder", Add: c.Add, Remove: c.Remove, Trial: true}
		ourSize, theirSize := len(must(group.Commit(c)).Commit), len(theirs(request).Message)
		// Only the founder's leaf differs. A path on one side alone would show.
		require(max(ourSize-theirSize, theirSize-ourSize) < 150, "to %s, our commit has %d bytes and ts-mls's %d", work, ourSize, theirSize)
		compare(work, func() { must(group.Commit(c)) }, request)
	}
	commit("add one", mls.Change{Add: newcomers[:1]})
	commit(fmt.Sprint("add ", batch), mls.Change{Add: newcomers})
	commit("remove one", mls.Change{Remove: []mls.LeafIndex{mls.LeafIndex(members / 2)}})

	// Both joiners get the same Welcome, and so validate the same tree.
	joiner := newApplicant(len(offers))
	theirOffer := theirs(tsRequest{Op: "keyPackage", Name: "joiner"}).Message
	welcome := must(group.Commit(mls.Change{Add: [][]byte{joiner.offer, theirOffer}})).Welcome
	request := tsRequest{Op: "join", Name: "joiner", Data: welcome, Trial: true}
	theirs(request)
	compare("join", func() { must(mls.Join(welcome, joiner.secrets, joiner.signer)) }, request)

	b.method("mls", "against ts-mls under Node.js, with suite 1, the same key packages and the same tree, whose inner nodes are blank. "+
		"A commit runs from encoded key packages to the encoded commit and Welcome. Both joiners open one Welcome. "+
		"Each figure is the process's CPU time on all threads: after a warm-up, the median of %d in turns.", mlsRuns)
}

// raceTSMLS times the same work on both sides.
func (b *bench) raceTSMLS(work string, ours func(), theirs tsMLS, request tsRequest) {
	var ourTimes, theirTimes []time.Duration
	for range mlsRuns {
		runtime.GC()
		b.profile("mls", func() {
			before := cpuTime()
			for range mlsRepeats {
				ours()
			}
			ourTimes = append(ourTimes, (cpuTime()-before)/mlsRepeats)
		})
		theirTimes = append(theirTimes, theirs(request).CPU)
	}
	b.faster(work, median(ourTimes), median(theirTimes), 20)
}

type applicant struct {
	signer         ed25519.PrivateKey
	offer, secrets []byte
}

func newApplicant(i int) (a applicant) {
	var err error
	_, a.signer, err = ed25519.GenerateKey(nil)
	check(err)
	a.offer, a.secrets, err = mls.NewKeyPackage(a.signer, fmt.Append(nil, "member ", i))
	check(err)
	return a
}

// tsMLS has ts-mls do one operation, by way of the interoperation test's driver.
type tsMLS func(tsRequest) tsReply

type tsRequest struct {
	Op     string          `json:"op"`
	Name   string          `json:"name"`
	Data   []byte          `json:"data"`
	Add    [][]byte        `json:"add"`
	Remove []mls.LeafIndex `json:"remove"`
	Trial  bool            `json:"trial"`
}

type tsReply struct {
	Error   string
	Message []byte
	CPU     time.Duration
}

func (b *bench) startTSMLS() tsMLS {
	dir := filepath.Join(b.checkout(), tsMLSDir)
	_, err := os.Stat(filepath.Join(dir, "node_modules", "ts-mls"))
	require(err == nil, "ts-mls is missing: run npm ci --prefix %s", tsMLSDir)
	cmd := exec.CommandContext(b.ctx, "node", "driver.js")
	cmd.Dir, cmd.Stderr = dir, b.progress
	in, out := must(cmd.StdinPipe()), json.NewDecoder(must(cmd.StdoutPipe()))
	check(cmd.Start())
	b.atEnd(func() {
		_ = in.Close() // which ends it
		_ = cmd.Wait()
	})
	return func(request tsRequest) (reply tsReply) {
		check(json.NewEncoder(in).Encode(request))
		check(out.Decode(&reply))
		require(reply.Error == "", "ts-mls, %s: %s", request.Op, reply.Error)
		return reply
	}
}
