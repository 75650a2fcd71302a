package embedded

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func start(t *testing.T, cfg Config) *Server {
	t.Helper()
	s, err := Start(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func TestDefaults(t *testing.T) {
	for _, listen := range []string{"", ":0"} {
		s := start(t, Config{Listen: listen, DataDir: filepath.Join(t.TempDir(), "new", "data")})
		if addr := s.nats.Addr().String(); !strings.HasPrefix(addr, "127.0.0.1:") || s.URL() != "nats://"+addr {
			t.Errorf("%q listens on %s, with the URL %s", listen, addr, s.URL())
		}
		if !s.nats.JetStreamConfig().SyncAlways {
			t.Error("writes are not synced")
		}
	}
}

func TestStartErrors(t *testing.T) {
	busyDir, free := t.TempDir(), t.TempDir()
	running := start(t, Config{DataDir: busyDir})
	busyPort := strings.TrimPrefix(running.URL(), "nats://")
	spoilt := t.TempDir()
	file := filepath.Join(spoilt, "jetstream")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for words, cfg := range map[string]Config{
		"cannot listen on " + busyPort:  {Listen: busyPort, DataDir: free},
		"in use by another server":      {DataDir: busyDir},
		"cannot use the data directory": {DataDir: file},
		"cannot start the server on":    {DataDir: spoilt},
		"needs a data directory":        {},
		"want HOST:PORT":                {Listen: "4222", DataDir: free},
		"a user needs a password":       {User: "alice", DataDir: free},
		"but not both":                  {User: "alice", Password: "a", Token: "b", DataDir: free},
		"a certificate and its key":     {CertFile: file, DataDir: free},
		"cannot load the TLS":           {CertFile: file, KeyFile: file, DataDir: free},
	} {
		s, err := Start(cfg)
		if err == nil {
			s.Close()
			t.Errorf("no error, want %q", words)
		} else if !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %q, want one line with %q", err, words)
		}
	}
	// Neither a failed start nor a closed server keeps its port or directory.
	start(t, Config{DataDir: free})
	running.Close()
	start(t, Config{Listen: busyPort, DataDir: busyDir})
}
