package dial

import (
	"cmp"
	"fmt"
	"log"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/internal/natsconn"
)

// settings is one set of variables, named by the prefix that they share.
type settings string

// plain is the set for every server that no other set is bound to.
const plain settings = "SAMEPAGE_"

func (s settings) get(name string) string { return os.Getenv(string(s) + name) }

func (s settings) flag(name string) (bool, error) {
	text := s.get(name)
	on, err := strconv.ParseBool(text)
	if text != "" && err != nil {
		return false, fmt.Errorf("%s%s is %q: set it to 1, or unset it", s, name, text)
	}
	return on, nil
}

var binding = regexp.MustCompile(`^(SAMEPAGE_(?:\w+_)?)LOGIN_FOR=(.+)`)

// settingsFor returns the set whose LOGIN_FOR names all of wanted, and true,
// or else the plain set.
func settingsFor(wanted servers) (set settings, bound bool, err error) {
	set = plain
	for _, variable := range os.Environ() {
		match := binding.FindStringSubmatch(variable)
		if match == nil {
			continue
		}
		var named servers
		for _, url := range strings.Fields(strings.ReplaceAll(match[2], ", ", ",")) {
			list, err := parseServers(Complete(url))
			if err != nil {
				return "", false, fmt.Errorf("%sLOGIN_FOR: %w", match[1], err)
			}
			named = append(named, list...)
		}
		if !named.cover(wanted) {
			continue
		}
		if bound {
			return "", false, fmt.Errorf("both %sLOGIN_FOR and %sLOGIN_FOR name %s: take it out of one", set, match[1], wanted[0])
		}
		set, bound = settings(match[1]), true
	}
	return set, bound, nil
}

// secret is a password or a token.
type secret struct {
	value string
	file  string // where to read it again, if that can be done
}

func (s secret) empty() bool { return s.value == "" }

// option returns the file, so that a transport follows its changes, or else the value.
func (s secret) option() (value, file string) {
	if s.file != "" {
		return "", s.file
	}
	return s.value, ""
}

// Secret reads the variable name, or the file that name_FILE points to.
func Secret(name string) (string, error) {
	s, err := readSecret(name)
	return s.value, err
}

// pipes holds what was read from files that give their contents only once.
var pipes sync.Map

func readSecret(name string) (secret, error) {
	value, path := os.Getenv(name), os.Getenv(name+"_FILE")
	switch {
	case path == "":
		return secret{value: value}, nil
	case value != "":
		return secret{}, fmt.Errorf("both %s and %[1]s_FILE are set: unset one", name)
	}
	if known, ok := pipes.Load(path); ok {
		return known.(secret), nil
	}
	value, err := link.ReadSecret(path)
	if err != nil {
		return secret{}, fmt.Errorf("%s_FILE: %w", name, err)
	}
	if isRegular(path) {
		return secret{value, path}, nil
	}
	pipes.Store(path, secret{value: value})
	return secret{value: value}, nil
}

func isRegular(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// login is the credentials in one set of variables.
type login struct {
	user                         string
	password, token              secret
	credsFile, certFile, keyFile string
}

func (s settings) login() (l login, err error) {
	l = login{user: s.get("USER"), credsFile: s.get("CREDS"), certFile: s.get("CERT"), keyFile: s.get("KEY")}
	if l.password, err = readSecret(string(s) + "PASSWORD"); err != nil {
		return l, err
	}
	if !l.password.empty() && l.user == "" {
		return l, fmt.Errorf("there is a password but no user: set %sUSER", s)
	}
	l.token, err = readSecret(string(s) + "TOKEN")
	return l, err
}

// isAccount reports whether the user has the form of an XMPP account.
func (l login) isAccount() bool { return strings.Contains(l.user, "@") }

// String names a login without giving it away.
func (l login) String() string {
	switch {
	case l.user != "":
		return "the login of " + l.user
	case !l.token.empty():
		return "the NATS token"
	case l.credsFile != "":
		return "the NATS key"
	}
	return "the client certificate"
}

// natsContext returns the options in the set's context of the nats command, if
// it has one that is for all of wanted.
func (s settings) natsContext(wanted servers) (*natsconn.Options, error) {
	name := s.get("NATS_CONTEXT")
	if name == "" || wanted.xmpp() {
		return nil, nil
	}
	url, opts, err := natsconn.Context(name)
	if err != nil {
		return nil, fmt.Errorf("%sNATS_CONTEXT: %w", s, err)
	}
	named, err := parseServers(url)
	if err != nil || !named.cover(wanted) {
		return nil, err
	}
	return &opts, nil
}

func (c choice) nats(warn Warn) (opts natsconn.Options, err error) {
	set, l := c.settings, c.login
	if c.context != nil {
		opts = *c.context
	} else {
		opts = natsconn.Options{User: l.user, CredsFile: l.credsFile, CertFile: l.certFile, KeyFile: l.keyFile}
		opts.Password, opts.PasswordFile = l.password.option()
		opts.Token, opts.TokenFile = l.token.option()
	}
	opts.CAFile = cmp.Or(opts.CAFile, set.get("CA"))
	opts.Domain = cmp.Or(opts.Domain, set.get("NATS_DOMAIN"))
	opts.InboxPrefix = cmp.Or(opts.InboxPrefix, set.get("NATS_INBOX_PREFIX"))
	opts.Warnings = log.New(warn, "", 0)

	tlsFirst, err := set.flag("NATS_TLS_FIRST")
	if err != nil {
		return opts, err
	}
	opts.TLSFirst = opts.TLSFirst || tlsFirst
	if opts.AlwaysLogin, err = set.flag("NATS_ALWAYS_LOGIN"); err != nil {
		return opts, err
	}
	if text := set.get("REPLICAS"); text != "" {
		if opts.Replicas, err = strconv.Atoi(text); err != nil || opts.Replicas < 0 || opts.Replicas > 5 {
			return opts, fmt.Errorf("%sREPLICAS is %q: set it to a number from 1 to 5, or unset it", set, text)
		}
	}
	opts.MaxBytes, err = set.size("NATS_MAX_BYTES")
	return opts, err
}

var sizeText = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([KMGT])I?)?B?$`)

// size reads a number of bytes. Its units are powers of 1,024, as KB, MB and GB
// are in a NATS server's configuration.
func (s settings) size(name string) (int64, error) {
	text := s.get(name)
	if text == "" {
		return 0, nil
	}
	var bytes float64
	if match := sizeText.FindStringSubmatch(strings.ToUpper(text)); match != nil {
		number, _ := strconv.ParseFloat(match[1], 64) // it has matched
		bytes = math.Ldexp(number, 10*strings.Index(" KMGT", match[2]))
	}
	if bytes < 1 || bytes >= math.MaxInt64 {
		return 0, fmt.Errorf("%s%s is %q: set it to a size such as 500MB, or unset it", s, name, text)
	}
	return int64(bytes), nil
}
