//go:build integration

package nats_test

import (
	"testing"

	"github.com/samepage-go/samepage/internal/testservers"
	"github.com/samepage-go/samepage/internal/transporttest"
)

func TestDebianNATS(t *testing.T) {
	t.Parallel()
	transporttest.Run(t, testservers.DebianNATS(t))
}
