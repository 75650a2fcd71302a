package nats_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport/transporttest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEmbedded(t *testing.T) {
	t.Parallel()
	transporttest.Run(t, testservers.Embedded(t))
}
