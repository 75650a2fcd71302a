package embedded

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/internal/testing/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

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

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestADamagedRoomIsWarnedOf(t *testing.T) {
	var mu sync.Mutex
	var warnings string
	cfg := Config{DataDir: t.TempDir(), User: "alice", Password: "secret", Warn: func(text string) {
		mu.Lock()
		defer mu.Unlock()
		warnings += text + "\n"
	}}
	s := start(t, cfg)
	nc, err := natsgo.Connect(s.URL(), natsgo.UserInfo(cfg.User, cfg.Password))
	must(t, err)
	js, err := jetstream.New(nc)
	must(t, err)
	_, err = js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "samepage-room"})
	nc.Close()
	must(t, err)
	s.Close()
	if strings.Contains(warnings, "password") || strings.Contains(warnings, "samepage-room") {
		t.Fatalf("a healthy server warned: %s", warnings)
	}

	must(t, os.WriteFile(filepath.Join(cfg.DataDir, "jetstream", "$G", "streams", "samepage-room", "meta.inf"), []byte("junk"), 0o600))
	start(t, cfg).Close()
	if !strings.Contains(warnings, "samepage-room") {
		t.Fatalf("the warnings were: %s", warnings)
	}
}

func TestCloseDoesNotWaitForAStuckClient(t *testing.T) {
	cfg := Config{DataDir: t.TempDir()}
	s := start(t, cfg)
	cfg.Listen = s.nats.Addr().String()
	stuck, err := net.Dial("tcp", cfg.Listen)
	must(t, err)
	defer func() { must(t, stuck.Close()) }()
	// It sends itself more than the kernel holds, and stops reading.
	message := fmt.Sprintf("PUB a %d\r\n%s\r\n", 4<<20, make([]byte, 4<<20))
	_, err = fmt.Fprint(stuck, "CONNECT {}\r\nSUB a 1\r\n", strings.Repeat(message, 6))
	must(t, err)
	for line, r := "", bufio.NewReader(stuck); !strings.HasPrefix(line, "MSG"); {
		line, err = r.ReadString('\n')
		must(t, err)
	}

	hangUp := time.AfterFunc(time.Minute, func() { _ = stuck.Close() })
	if s.Close(); !hangUp.Stop() {
		t.Fatal("Close waited for the client")
	}
	start(t, cfg)
}
