// Package transporttest checks a transport against the contract in package
// transport. A room that runs over one which breaks that contract may stall, or
// blame an honest server.
//
// Describe the server in a [Server], and call [Run] from a test, or [Check] from
// anywhere. Each case makes rooms of its own, and leaves them on the server.
package transporttest

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/samepage-go/samepage/transport"
)

// Server is the server to test against. Only Dial is required. The cases that
// need another field are skipped without it, and so are those that need a
// transport to be a [transport.Remover].
type Server struct {
	// Dial returns a new client of the server. If that is an io.Closer, it is
	// closed when its case ends.
	Dial func() (transport.Transport, error)
	// Stop takes the server down, which must end its connections. Start brings
	// it back with the history that it had.
	Stop, Start func() error
	// Expire makes the server drop all but the last keep entries of a room, as
	// its retention would. keep may be 0.
	Expire func(room transport.Room, keep int) error
	// Timeout is how long any one step may take, the largest being a Publish of
	// 5,000 packets. Zero means 30 seconds.
	Timeout time.Duration
}

// Run runs each case as a subtest, one at a time.
func Run(t *testing.T, server Server) {
	t.Helper()
	for _, c := range cases {
		passed := t.Run(c.name, func(t *testing.T) {
			switch err := c.try(server); {
			case errors.Is(err, errSkipped):
				t.Skip(err)
			case err != nil:
				t.Error(err)
			}
		})
		if c.basic && !passed {
			return
		}
	}
}

// Check runs the cases, and returns the failure of each that fails.
func Check(server Server) error {
	var failures []error
	for _, c := range cases {
		if err := c.try(server); err != nil && !errors.Is(err, errSkipped) {
			failures = append(failures, fmt.Errorf("%s: %w", c.name, err))
			if c.basic {
				break
			}
		}
	}
	return errors.Join(failures...)
}

type testCase struct {
	name string
	run  func(*trial)
	// basic cases are those that the later ones build on. After one fails, those
	// are not run, as they would only fail for the same reason.
	basic bool
}

var cases = []testCase{
	{"Live", becomesLive, true},
	{"EchoAndResend", echoAndResend, true},
	{"ResumeFromEveryCursor", resumeFromEveryCursor, true},
	{"CancelAndClose", cancelAndClose, true},
	{"MissingRoom", missingRoom, false},
	{"ResumeInsideABulkSend", resumeInsideABulkSend, false},
	{"UnknownCursor", unknownCursor, false},
	{"RoomsAndReadersShareATransport", sharedTransport, false},
	{"LargePackets", largePackets, false},
	{"ConcurrentSenders", concurrentSenders, false},
	{"CatchUpOn5000", catchUpOn5000, false},
	{"PacketsSentDuringReconnect", sentDuringReconnect, false},
	{"ExpiryIsReported", expiryIsReported, false},
	{"ExpiryUnderAReader", expiryUnderAReader, false},
	{"Remove", remove, false},
	{"ReusedIDs", reusedIDs, false},
	{"RestartedServerDropsUs", restartDropsUs, false},
	{"RestartInMidConversation", restartInMidConversation, false},
}
