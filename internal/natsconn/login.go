package natsconn

import (
	"bytes"
	"crypto/tls"

	"github.com/nats-io/nkeys"

	"github.com/samepage-go/samepage/internal/link"
)

// login is what the options' files held when a connection was begun.
type login struct {
	user, password, token string

	key  nkeys.KeyPair
	jwt  string // with key, from a credentials file
	nkey string // with key, from a bare seed

	tls *tls.Config
}

func (l login) any() bool { return l.user != "" || l.token != "" || l.key != nil }

// read is called for every connection, so a renewed file needs no restart.
func (o Options) read() (l login, err error) {
	l = login{user: o.User, password: o.Password, token: o.Token}
	if o.PasswordFile != "" {
		if l.password, err = link.ReadSecret(o.PasswordFile); err != nil {
			return l, link.Refused("cannot read the password file: %v", err)
		}
	}
	if o.TokenFile != "" {
		if l.token, err = link.ReadSecret(o.TokenFile); err != nil {
			return l, link.Refused("cannot read the token file: %v", err)
		}
	}
	if o.CredsFile != "" {
		if err := l.readCreds(o.CredsFile); err != nil {
			return l, err
		}
	}
	if l.tls, err = link.TLSConfig(o.CAFile); err != nil {
		return l, err
	}
	if o.CertFile != "" {
		cert, err := tls.LoadX509KeyPair(o.CertFile, o.KeyFile)
		if err != nil {
			return l, link.Refused("cannot load the client certificate and its key (%v): give a matching pair of PEM files", err)
		}
		l.tls.Certificates = []tls.Certificate{cert}
	}
	return l, nil
}

// readCreds reads a user's seed, and the JWT if there is one.
func (l *login) readCreds(path string) error {
	creds, err := link.ReadFile(path)
	if err != nil {
		return link.Refused("cannot read the NATS credentials file: %v", err)
	}
	if l.key, err = nkeys.ParseDecoratedUserNKey(creds); err != nil {
		return link.Refused("%s is not a NATS credentials file: it must hold a user's seed, alone or after a JWT", path)
	}
	// nkeys.ParseDecoratedJWT returns the seed if it finds nothing better, so
	// the JWT is picked by its own form: JSON in base64, on a line of its own.
	for line := range bytes.Lines(creds) {
		if line = bytes.TrimSpace(line); bytes.HasPrefix(line, []byte("eyJ")) {
			l.jwt = string(line)
			return nil
		}
	}
	l.nkey, err = l.key.PublicKey()
	return err
}
