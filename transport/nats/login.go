package nats

import (
	"crypto/tls"
	"crypto/x509"
	"os"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
)

// login turns credentials into client options. It reads their files at every
// connection, so a renewed file is picked up without a restart.
func (o Options) login() ([]natsgo.Option, error) {
	var opts []natsgo.Option
	switch {
	case o.CredsFile != "":
		creds, err := os.ReadFile(o.CredsFile)
		if err != nil {
			return nil, refused("cannot read the NATS credentials file: %v", err)
		}
		if _, err := nkeys.ParseDecoratedUserNKey(creds); err != nil {
			return nil, refused("%s is not a NATS credentials file: it must hold a user's JWT and seed", o.CredsFile)
		}
		opts = append(opts, natsgo.UserCredentialBytes(creds))
	case o.User != "":
		opts = append(opts, natsgo.UserInfo(o.User, o.Password))
	case o.Token != "":
		opts = append(opts, natsgo.Token(o.Token))
	}
	if o.CAFile != "" {
		pem, err := os.ReadFile(o.CAFile)
		if err != nil {
			return nil, refused("cannot read the CA file: %v", err)
		}
		roots := x509.NewCertPool()
		if !roots.AppendCertsFromPEM(pem) {
			return nil, refused("the CA file %s holds no certificate: give one in PEM form", o.CAFile)
		}
		opts = append(opts, natsgo.Secure(&tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}))
	}
	return opts, nil
}
