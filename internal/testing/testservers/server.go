// Package testservers starts real servers for tests, on loopback, with
// temporary directories and a private certificate authority. Each stops when
// its test ends. Those that need other programs are behind the integration
// build tag.
package testservers

import (
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
	"github.com/samepage-go/samepage/transport/xmpp"
)

// password is every test account's.
const password = "correct-horse-battery"

// Server is a running server, and what a client needs to reach it.
type Server struct {
	URL      string
	User     string
	Password string
	CAFile   string

	start      func(testing.TB)
	stop       func()
	killLeader func(testing.TB, transport.Room)
	running    bool
}

// Kind is one sort of server, for running a test on each.
type Kind struct {
	Name  string
	Start func(testing.TB) *Server
}

// Kinds lists the servers that this build can start: two with Go alone, and
// five with the integration tag.
func Kinds() []Kind {
	return append([]Kind{{"embedded", Embedded}, {"cluster", Cluster}}, external...)
}

// launch starts s for the length of the test.
func launch(t testing.TB, s *Server) *Server {
	t.Helper()
	t.Cleanup(s.Stop)
	s.Start(t)
	return s
}

// Start starts a stopped server, on the same port and data as before.
func (s *Server) Start(t testing.TB) {
	t.Helper()
	if !s.running {
		s.running = true
		s.start(t)
	}
}

// Stop stops the server, or every node of a cluster.
func (s *Server) Stop() {
	if s.running {
		s.running = false
		s.stop()
	}
}

// Restart stops the server and starts it again, on the same port and data.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	s.Stop()
	s.Start(t)
}

// KillLeader kills the process of the cluster node that leads room.
// The node stays down until the next KillLeader or Restart.
func (s *Server) KillLeader(t testing.TB, room transport.Room) {
	t.Helper()
	if s.killLeader == nil {
		t.Fatal("only a cluster has a leader to kill")
	}
	s.killLeader(t, room)
}

// Env is the environment in which the command logs in to the server.
func (s *Server) Env() []string {
	return []string{"SAMEPAGE_USER=" + s.User, "SAMEPAGE_PASSWORD=" + s.Password, "SAMEPAGE_CA=" + s.CAFile}
}

// Dial returns a new transport to the server, closed when the test ends.
func (s *Server) Dial(t testing.TB) dial.Transport {
	t.Helper()
	var tr dial.Transport
	var err error
	if strings.HasPrefix(s.URL, "xmpp:") {
		tr, err = xmpp.New(s.URL, xmpp.Options{JID: s.User, Password: s.Password, CAFile: s.CAFile})
	} else {
		tr, err = nats.New(s.URL, nats.Options{User: s.User, Password: s.Password, CAFile: s.CAFile})
	}
	check(t, err)
	t.Cleanup(func() { check(t, tr.Close()) })
	return tr
}

// Addr is the host:port of the server, or of a cluster's first node.
func (s *Server) Addr() string {
	_, rest, _ := strings.Cut(s.URL, "://")
	return strings.FieldsFunc(rest, func(r rune) bool { return r == ',' || r == '/' })[0]
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
