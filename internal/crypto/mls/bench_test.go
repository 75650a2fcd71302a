package mls

import (
	"fmt"
	"testing"
)

// A grownRoom was built as rooms are: the founder added members one at a time.
type grownRoom struct{ committer, member *Group }

func grow(t testing.TB, members int) grownRoom {
	t.Helper()
	r := grownRoom{committer: create(t, "member 0")}
	for i := 1; i < members; i++ {
		a := newApplicant(t, fmt.Sprint("member ", i))
		staged := stage(t, r.committer, Change{Add: [][]byte{a.keyPackage}})
		if r.committer = staged.Next; i == members-1 {
			r.member = a.join(t, staged.Welcome)
		}
	}
	return r
}

// benchmarkCommit times each party's share of change, up to its stored state.
func benchmarkCommit(b *testing.B, r grownRoom, change Change) Staged {
	staged := stage(b, r.committer, change)
	b.Run("committer", func(b *testing.B) {
		for b.Loop() {
			stage(b, r.committer, change).Next.Marshal()
		}
		b.ReportMetric(float64(len(staged.Commit)), "commit-B")
		b.ReportMetric(float64(len(staged.Welcome)), "welcome-B")
	})
	b.Run("member", func(b *testing.B) {
		var state []byte
		for b.Loop() {
			state = follow(b, r.member, staged.Commit).Marshal()
		}
		b.ReportMetric(float64(len(state)), "state-B")
	})
	return staged
}

func eachSize(b *testing.B, run func(*testing.B, grownRoom)) {
	for _, members := range []int{100, 1000} {
		b.Run(fmt.Sprint(members), func(b *testing.B) { run(b, grow(b, members)) })
	}
}

func BenchmarkJoin(b *testing.B) {
	eachSize(b, func(b *testing.B, r grownRoom) {
		a := newApplicant(b, "newcomer")
		staged := benchmarkCommit(b, r, Change{Add: [][]byte{a.keyPackage}})
		b.Run("joiner", func(b *testing.B) {
			for b.Loop() {
				a.join(b, staged.Welcome).Marshal()
			}
		})
	})
}

func BenchmarkRekey(b *testing.B) {
	eachSize(b, func(b *testing.B, r grownRoom) { benchmarkCommit(b, r, Change{}) })
}

func BenchmarkUnmarshal(b *testing.B) {
	eachSize(b, func(b *testing.B, r grownRoom) {
		state := r.member.Marshal()
		for b.Loop() {
			_, err := Unmarshal(state, r.member.signer)
			noError(b, err)
		}
	})
}
