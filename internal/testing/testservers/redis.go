//go:build integration

package testservers

import (
	"strconv"
	"testing"
)

// Redis starts the installed redis-server, which saves nothing, with further
// arguments. With "--tls-port PORT" among them it speaks only TLS.
func Redis(t testing.TB, args ...string) *Server {
	t.Helper()
	port := freePorts(t, 1)[0]
	all := []string{program(t, "redis-server", "redis-server"), "--bind", "127.0.0.1", "--port", strconv.Itoa(port), "--save", "", "--repl-diskless-sync-delay", "0"}
	for _, arg := range args {
		if arg == "PORT" {
			all = append(all, strconv.Itoa(port), "--port", "0")
		} else {
			all = append(all, arg)
		}
	}
	p := &process{dir: t.TempDir(), port: port, args: all}
	return launch(t, &Server{URL: "redis://" + loopback(port), start: p.start, stop: p.stop})
}
