package dial

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/samepage-go/samepage/internal/disk"
	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/internal/natsconn"
)

// Home remembers which logins one home has used with which servers. The zero
// Home is for commands that have none. Only one process may use a home's.
type Home struct {
	path string

	mu    sync.Mutex
	book  book
	fresh bool // it has no room, has used no login, and has been given no invite
}

// book is the contents of a home's file.
type book struct {
	Salt string `json:"salt"`
	Uses []use  `json:"uses"`
}

// use is one login that one server has been given. One with no Login is for
// the server of a room that is older than the file, whose login is unknown.
type use struct {
	Server server `json:"server"`
	Login  string `json:"login,omitempty"`
	// Mark tells two secrets of one Login apart. It is 16 bits of a salted
	// hash, which is too few to find the secret by.
	Mark string `json:"mark,omitempty"`
}

// OpenHome reads the file in a home's directory. If there is none, it begins
// one with the URLs that roomServers gives.
func OpenHome(dir string, hasRooms bool, roomServers func() []string) (*Home, error) {
	h := &Home{path: filepath.Join(dir, "logins.json")}
	data, err := os.ReadFile(h.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		h.book.Salt = rand.Text()
		for _, url := range roomServers() {
			list, _ := parseServers(url) // a bad URL is reported when its room is opened
			h.book.Uses = withUses(h.book.Uses, list, use{})
		}
		err = h.save(h.book)
	case err == nil && json.Unmarshal(data, &h.book) != nil:
		err = fmt.Errorf("%s is damaged; delete it, and every room's server will be offered the login again", h.path)
	}
	h.fresh = !hasRooms && len(h.book.Uses) == 0
	return h, err
}

// choice is the settings and the login that a URL's servers get.
type choice struct {
	servers  servers
	settings settings
	context  *natsconn.Options // takes the place of login, if it is not nil
	login    login
	use      use    // to record once the login has worked, if it has a Login
	withheld string // why login is empty, if the settings hold one
}

func (h *Home) choose(url string, source Source, warn Warn) (c choice, err error) {
	if c.servers, err = parseServers(url); err != nil {
		return c, err
	}
	var bound bool
	if c.settings, bound, err = settingsFor(c.servers); err != nil {
		return c, err
	}
	if c.context, err = c.settings.natsContext(c.servers); err != nil || c.context != nil {
		return c, err
	}
	l, err := c.settings.login()
	if err != nil || bound || l == (login{}) {
		c.login = l
		return c, err
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	u := use{Login: l.String(), Mark: h.mark(l)}
	first := h.fresh && source == Stored
	if first {
		h.fresh = false
	}
	switch {
	case plain.get("LOGIN_FOR") != "":
		c.withheld = fmt.Sprintf("%s was not sent, because SAMEPAGE_LOGIN_FOR does not name %s", l, url)
	case c.servers.all(func(s server) bool { return h.hasUsed(s, u, l.isAccount()) }):
	case l.isAccount() && !c.servers.xmpp():
		c.withheld = fmt.Sprintf("%s was not sent, because it looks like an XMPP account; if it is for this NATS server, set SAMEPAGE_LOGIN_FOR=%s", l, url)
	case source == Named:
	case first:
		warn(fmt.Sprintf("%s goes to the invite's server, %s, if that asks for one", l, url))
	default:
		c.withheld = fmt.Sprintf("%s was not sent, because this home has not used it with %s; if it belongs there, give that URL with --server, or set SAMEPAGE_LOGIN_FOR to it", l, url)
	}
	if c.withheld == "" {
		c.login, c.use = l, u
	}
	return c, nil
}

func (h *Home) mark(l login) string {
	hash := sha256.New()
	_, _ = fmt.Fprintf(hash, "%q %q %q", h.book.Salt, l.password.value, l.token.value)
	for _, path := range []string{l.credsFile, l.certFile} {
		if isRegular(path) {
			data, _ := link.ReadFile(path) // the transport reports a file that it cannot read
			hash.Write(data)
		}
	}
	return fmt.Sprintf("%x", hash.Sum(nil)[:2])
}

// hasUsed reports whether the home has used a login with s. A secret that it
// has never seen is taken for a changed one. So is one that it has seen only at
// servers that have shared a secret with s; any other belongs elsewhere.
func (h *Home) hasUsed(s server, u use, isAccount bool) bool {
	has := func(ok func(use) bool) bool { return slices.ContainsFunc(h.book.Uses, ok) }
	holds := func(s server, mark string) bool { return slices.Contains(h.book.Uses, use{s, u.Login, mark}) }
	seen := has(func(o use) bool { return o.Login == u.Login && o.Mark == u.Mark })
	return has(func(old use) bool {
		switch {
		case !old.Server.covers(s):
			return false
		case old.Login == "":
			// A NATS user may have an @ in its name, but where XMPP is in use too
			// there is no telling which of the two this is.
			return s.xmpp() || !isAccount || !has(func(o use) bool { return o.Server.xmpp() })
		case old.Login != u.Login:
			return false
		}
		return !seen || has(func(o use) bool { return holds(o.Server, u.Mark) && holds(o.Server, old.Mark) })
	})
}

// record notes that a login has worked.
func (h *Home) record(c choice) error {
	if h.path == "" || c.use.Login == "" {
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	uses := slices.DeleteFunc(slices.Clone(h.book.Uses), func(u use) bool { return u.Login == "" && slices.Contains(c.servers, u.Server) })
	next := book{h.book.Salt, withUses(uses, c.servers, c.use)}
	if slices.Equal(next.Uses, h.book.Uses) {
		return nil
	}
	err := h.save(next)
	if err == nil {
		h.book, h.fresh = next, false
	}
	return err
}

// withUses adds u for each server that lacks it.
func withUses(uses []use, list servers, u use) []use {
	for _, u.Server = range list {
		if !slices.Contains(uses, u) {
			uses = append(uses, u)
		}
	}
	return uses
}

func (h *Home) save(b book) error {
	data, err := json.MarshalIndent(b, "", "  ")
	if err == nil {
		err = disk.Replace(h.path, append(data, '\n'))
	}
	if err != nil {
		return fmt.Errorf("cannot note which servers get the login (%w); make room in the home, or let this user write there", err)
	}
	return nil
}
