package main

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/transport"
)

// servers holds one transport for each URL, which all its rooms share.
type servers struct {
	con    *console
	logins *dial.Home
	broken error // why logins cannot be used

	mu      sync.Mutex
	byURL   map[string]*sharedServer
	retired []*sharedServer // replaced in byURL, and perhaps still in use
}

// sharedServer is one URL's transport.
type sharedServer struct {
	*dial.Server
	rooms atomic.Int64 // that are attached through it
}

// newServers needs the home's lock, and none of its rooms may be open.
func newServers(h home, con *console) *servers {
	s := &servers{con: con, byURL: map[string]*sharedServer{}}
	ids, err := samepage.Rooms(h.roomsDir())
	if err != nil {
		s.broken = h.unusable(err)
		return s
	}
	s.logins, s.broken = dial.OpenHome(string(h), len(ids) > 0, func() (urls []string) {
		for _, id := range ids {
			room, err := samepage.Open(samepage.Options{Dir: h.roomsDir()}, id)
			if err != nil {
				continue // whichever command uses the room reports it
			}
			if status, err := room.Status(context.Background()); err == nil {
				urls = append(urls, status.Server)
			}
			_ = room.Close() // it was only read
		}
		return urls
	})
	return s
}

// name takes a server that the user typed, and returns its whole URL. Naming a
// server is what lets the login go to it. Warnings about it go to con.
func (s *servers) name(con *console, text string) (string, error) {
	if text == "" {
		return "", nil
	}
	url := dial.Complete(text)
	_, err := s.dial(url, dial.Named, con)
	return url, err
}

// get returns the transport for a URL that the user did not type.
func (s *servers) get(url string, source dial.Source) (*sharedServer, error) {
	return s.dial(url, source, s.con)
}

func (s *servers) dial(url string, source dial.Source, con *console) (*sharedServer, error) {
	if s.broken != nil {
		return nil, s.broken
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	known := s.byURL[url]
	if known != nil && (source != dial.Named || !known.Withheld()) {
		return known, nil
	}
	server, err := s.logins.Dial(url, source, func(line string) { con.warnf("%s", line) })
	if err != nil {
		return nil, err
	}
	if known != nil {
		s.retired = append(s.retired, known)
	}
	s.byURL[url] = &sharedServer{Server: server}
	return s.byURL[url], nil
}

// dialer returns a Dial for one room. What it returns has no Close, so that the
// room cannot take the connection from the others.
func (s *servers) dialer(g *gauge) func(string) (transport.Transport, error) {
	return func(url string) (transport.Transport, error) {
		server, err := s.get(url, dial.Stored)
		if err != nil {
			return nil, err
		}
		return gaugedTransport{server, g}, nil
	}
}

// second is the Dial for a room's cross-check server.
func (s *servers) second(url string) (transport.Transport, error) {
	server, err := s.get(url, dial.Second)
	if err != nil {
		return nil, err
	}
	return struct{ transport.Transport }{server}, nil
}

func (s *servers) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, server := range slices.AppendSeq(s.retired, maps.Values(s.byURL)) {
		_ = server.Close() // nothing of ours depends on a clean goodbye
	}
	clear(s.byURL)
	s.retired = nil
}
