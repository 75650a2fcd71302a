package leaks

import (
	"strings"
	"testing"
)

func TestMain(m *testing.M) { Main(m) }

func TestAGoroutineIsSeenUntilItEnds(t *testing.T) {
	stop := make(chan struct{})
	defer close(stop) // and then Main must find nothing
	go func() { <-stop }()
	if left := strings.Join(outliving(0), "\n"); !strings.Contains(left, t.Name()+".func") {
		t.Errorf("the goroutine is not among:\n%s", left)
	}
}
