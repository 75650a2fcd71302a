package testservers

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/samepage-go/samepage/internal/app/embedded"
)

// Embedded starts the server that samepage embeds, with no TLS and no login.
func Embedded(t testing.TB) *Server {
	t.Helper()
	return embed(t, &Server{}, embedded.Config{})
}

// Serve is Embedded as it is opened to a network, with TLS and a password.
func Serve(t testing.TB) *Server {
	t.Helper()
	certs := NewCerts(t, t.TempDir())
	s := &Server{User: "samepage", Password: password, CAFile: certs.CAFile}
	return embed(t, s, embedded.Config{User: s.User, Password: password, CertFile: certs.CertFile, KeyFile: certs.KeyFile})
}

func embed(t testing.TB, s *Server, cfg embedded.Config) *Server {
	t.Helper()
	cfg.DataDir, cfg.Listen = t.TempDir(), FreeAddr(t)
	var running *embedded.Server
	s.start = func(t testing.TB) {
		var err error
		running, err = embedded.Start(cfg)
		check(t, err)
		s.URL = running.URL()
	}
	s.stop = func() {
		if running != nil {
			running.Close()
		}
	}
	return launch(t, s)
}

// NATS starts the current nats-server in this process, with the given text
// as its configuration file. DIR in the text stands for a temporary directory.
func NATS(t testing.TB, config string) *Server {
	t.Helper()
	addr := FreeAddr(t)
	file := writeNATSConfig(t, addr, config)
	var running *server.Server
	return launch(t, &Server{
		URL: "nats://" + addr,
		start: func(t testing.TB) {
			var err error
			running, err = serveNATS(file)
			check(t, err)
		},
		stop: func() {
			if running != nil {
				running.Shutdown()
				running.WaitForShutdown()
			}
		},
	})
}

func writeNATSConfig(t testing.TB, addr, config string) string {
	dir := t.TempDir()
	file := filepath.Join(dir, "nats.conf")
	text := "listen: " + addr + "\n" + strings.ReplaceAll(config, "DIR", filepath.ToSlash(dir)) + "\n"
	check(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

func serveNATS(configFile string) (*server.Server, error) {
	opts, err := server.ProcessConfigFile(configFile)
	if err != nil {
		return nil, err
	}
	opts.NoSigs, opts.NoLog = true, true
	s, err := server.NewServer(opts)
	if err != nil {
		return nil, err
	}
	if s.Start(); s.Addr() == nil {
		s.Shutdown()
		return nil, fmt.Errorf("nats-server did not start from %s", configFile)
	}
	return s, nil
}

// natsConfig is the configuration that docs/nats.md gives.
func natsConfig(certs Certs) string {
	return fmt.Sprintf(`max_payload: 5MB
write_deadline: "10m"
ping_max: 6
tls { cert_file: %q, key_file: %q, timeout: 30 }
authorization { user: samepage, password: %q, timeout: 30 }
`, certs.CertFile, certs.KeyFile, password)
}

// startLimit allows for a busy machine.
const startLimit = 90 * time.Second

func waitFor(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(startLimit); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
