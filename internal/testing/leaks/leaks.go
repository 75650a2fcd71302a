// Package leaks fails a package whose tests leave goroutines running.
package leaks

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

// Main is a TestMain. It runs the tests, and gives their goroutines a moment to end.
func Main(m *testing.M) {
	if code := m.Run(); code != 0 {
		os.Exit(code)
	}
	if left := outliving(5 * time.Second); len(left) > 0 {
		fmt.Fprintf(os.Stderr, "FAIL: goroutines outlived the tests:\n\n%s\n", strings.Join(left, "\n\n"))
		os.Exit(1)
	}
}

// outliving returns the stacks of the other goroutines that still run after a wait.
func outliving(wait time.Duration) []string {
	dump := make([]byte, 1<<20)
	for deadline := time.Now().Add(wait); ; time.Sleep(10 * time.Millisecond) {
		stacks := strings.Split(string(dump[:runtime.Stack(dump, true)]), "\n\n")
		others := slices.DeleteFunc(stacks[1:], func(stack string) bool {
			return strings.Contains(stack, "os/signal.loop") // signal.Notify starts it for good
		})
		if len(others) == 0 || time.Now().After(deadline) {
			return others
		}
	}
}
