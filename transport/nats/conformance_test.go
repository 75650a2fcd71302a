package nats_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/samepage-go/samepage/internal/testservers"
	"github.com/samepage-go/samepage/internal/transporttest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEmbedded(t *testing.T) {
	t.Parallel()
	transporttest.Run(t, testservers.Embedded(t))
}
