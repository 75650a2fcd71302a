//go:build unix && integration

package e2e

import (
	"testing"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

func TestCrossCheckOverXMPP(t *testing.T) {
	t.Parallel()
	for name, launch := range map[string]func(testing.TB, ...testservers.Edit) *testservers.Server{
		"prosody": testservers.Prosody, "ejabberd": testservers.Ejabberd,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			second := launch(t)
			exposeClone(t, second.URL, []string{"SAMEPAGE_SECOND_LOGIN_FOR=" + second.URL, "SAMEPAGE_SECOND_USER=" + second.User,
				"SAMEPAGE_SECOND_PASSWORD=" + second.Password, "SAMEPAGE_SECOND_CA=" + second.CAFile})
		})
	}
}

func TestCrossCheckExposesHalvesThatEvictedEachOther(t *testing.T) {
	t.Parallel()
	s, second := serve(t), serve(t)
	alice, bob := pair(t, s, "--cross-check", second.url, "--timeout", "2s", "--evict-after", "6s")
	other := s.clone()
	second.stop()
	alice.run()
	bob.run("--server", other.url)
	for _, m := range []*member{alice, bob} {
		eventually(t, m.name+" is alone, and content", func() bool {
			status := m.status()
			return len(status.Members) == 1 && status.Verdict == samepage.Consistent
		})
	}
	second.start()
	proveFork(t, alice, bob)
}
