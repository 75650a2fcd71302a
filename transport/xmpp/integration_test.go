//go:build integration

package xmpp_test

import (
	"testing"

	"github.com/samepage-go/samepage/internal/testservers"
	"github.com/samepage-go/samepage/internal/transporttest"
)

func TestProsody(t *testing.T) {
	t.Parallel()
	transporttest.Run(t, testservers.Prosody(t))
}

func TestEjabberd(t *testing.T) {
	t.Parallel()
	transporttest.Run(t, testservers.Ejabberd(t))
}
