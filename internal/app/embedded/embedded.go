// Package embedded runs the real nats-server, with JetStream, in this process.
package embedded

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/samepage-go/samepage/internal/disk"
)

const (
	// maxPayload fits the largest packet, 4 MiB, with room for headers.
	maxPayload = 4<<20 + 4<<10
	// nats-server's limits take no notice of bytes that are moving, so they are
	// set to what a handshake and the largest packet need at 64 kbit/s.
	handshakeLimit = 30 * time.Second
	transferLimit  = 15 * time.Minute
	// A client whose upload waits in a proxy has only our pings to go by.
	pingInterval = 10 * time.Second
	// closeLimit is how long Close waits for clients to take what was sent.
	closeLimit = 2 * time.Second
)

// Config says where a server listens, what it keeps where, and whom it admits.
type Config struct {
	// Listen is host:port. A missing host means 127.0.0.1, and port 0, or no
	// address at all, picks a free port.
	Listen string
	// DataDir holds the rooms. It is made if it is missing.
	DataDir string
	// CertFile and KeyFile, in PEM form, make TLS compulsory.
	CertFile, KeyFile string
	// User with Password, or else Token, make logging in compulsory.
	User, Password, Token string
	// Warn, if not nil, is given the server's warnings and errors, from any
	// goroutine.
	Warn func(string)
}

// Server is a running server.
type Server struct {
	nats  *server.Server
	lock  *os.File
	url   string
	close sync.Once
}

// Start returns once the server accepts clients. It syncs every write before
// acknowledging it, installs no signal handlers and prints nothing.
func Start(cfg Config) (*Server, error) {
	opts, err := cfg.options()
	if err != nil {
		return nil, err
	}
	lock, err := claim(cfg.DataDir)
	if err != nil {
		return nil, err
	}
	ns, err := server.NewServer(opts)
	if err != nil {
		disk.Release(lock)
		return nil, fmt.Errorf("cannot set the server up: %w", err)
	}
	s := &Server{nats: ns, lock: lock}
	log := serverLog{warn: cfg.Warn}
	ns.SetLogger(&log, false, false)
	ns.Start()
	addr, ok := ns.Addr().(*net.TCPAddr)
	if fatal := log.first(); fatal != "" || !ok {
		s.Close()
		return nil, startError(cfg, opts, fatal)
	}

	scheme, host := "nats", opts.Host
	if opts.TLSConfig != nil {
		scheme = "tls"
	}
	if addr.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	s.url = scheme + "://" + net.JoinHostPort(host, strconv.Itoa(addr.Port))
	return s, nil
}

// URL is the address for clients on this machine.
func (s *Server) URL() string { return s.url }

// Close stops the server and frees its port and data directory.
func (s *Server) Close() {
	s.close.Do(func() {
		done := make(chan struct{})
		go func() {
			s.nats.Shutdown()
			s.nats.WaitForShutdown()
			close(done)
		}()
		s.await(done)
		disk.Release(s.lock)
	})
}

// await waits for a shutdown, but not for a write to a slow or dead client,
// which could hold it up for transferLimit. The server closes its rooms' files
// before its listener.
func (s *Server) await(done <-chan struct{}) {
	for {
		select {
		case <-done:
			return
		case <-time.After(closeLimit):
			if s.nats.Addr() == nil {
				return
			}
		}
	}
}

func (cfg Config) options() (*server.Options, error) {
	opts := &server.Options{
		Host:       "127.0.0.1",
		Port:       server.RANDOM_PORT,
		JetStream:  true,
		StoreDir:   cfg.DataDir,
		SyncAlways: true,
		MaxPayload: maxPayload,
		NoSigs:     true,

		TLSTimeout:    handshakeLimit.Seconds(),
		AuthTimeout:   handshakeLimit.Seconds(),
		WriteDeadline: transferLimit,
		PingInterval:  pingInterval,
		MaxPingsOut:   int(transferLimit / pingInterval),
		// Rooms whose streams name no limit may have over 1,000 members too.
		JetStreamLimits: server.JSLimitOpts{DefaultMaxConsumers: -1},

		Username:      cfg.User,
		Password:      cfg.Password,
		Authorization: cfg.Token,
	}
	if cfg.Listen != "" {
		host, digits, err := net.SplitHostPort(cfg.Listen)
		port, portErr := strconv.ParseUint(digits, 10, 16)
		if err != nil || portErr != nil {
			return nil, fmt.Errorf("cannot listen on %q: want HOST:PORT, such as 127.0.0.1:4222", cfg.Listen)
		}
		if host != "" {
			opts.Host = host
		}
		if port != 0 {
			opts.Port = int(port)
		}
	}
	switch {
	case cfg.DataDir == "":
		return nil, errors.New("the server needs a data directory")
	case (cfg.User == "") != (cfg.Password == ""):
		return nil, errors.New("a user needs a password, and a password a user: give both")
	case cfg.User != "" && cfg.Token != "":
		return nil, errors.New("give the server a user and password, or a token, but not both")
	case (cfg.CertFile == "") != (cfg.KeyFile == ""):
		return nil, errors.New("TLS needs a certificate and its key: give both")
	}
	if cfg.CertFile != "" {
		cert, err := tls.LoadX509KeyPair(cfg.CertFile, cfg.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("cannot load the TLS certificate and key (%w): give a matching pair of PEM files", err)
		}
		opts.TLSConfig = &tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS12}
	}
	return opts, nil
}

// claim makes dir and locks it. nats-server takes no lock of its own, and two
// servers on one directory would overwrite each other's packets.
func claim(dir string) (*os.File, error) {
	var lock *os.File
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		lock, err = disk.Lock(filepath.Join(dir, "lock"))
	}
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("the data directory %s is in use by another server: stop that one, or pick another directory", dir)
	} else if err != nil {
		return nil, fmt.Errorf("cannot use the data directory %s (%w): pick a directory that you can write to", dir, err)
	}
	return lock, nil
}

func startError(cfg Config, opts *server.Options, fatal string) error {
	if !strings.Contains(fatal, "listening on port") {
		return fmt.Errorf("cannot start the server on the data directory %s (%s): check that you can write to it", cfg.DataDir, fatal)
	}
	addr := net.JoinHostPort(opts.Host, strconv.Itoa(max(opts.Port, 0)))
	cause := strings.Trim(fatal[strings.LastIndex(fatal, ":")+1:], ` "`)
	return fmt.Errorf("cannot listen on %s (%s): stop what is using it, or pick another address", addr, cause)
}
