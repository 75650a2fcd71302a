package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"github.com/samepage-go/samepage/internal/app/embedded"
	"github.com/samepage-go/samepage/internal/link"
)

type serveCommand struct {
	Listen       string `default:"127.0.0.1:4222" placeholder:"HOST:PORT" help:"Where to listen (default: 127.0.0.1:4222). No host means loopback, and port 0 a free port."`
	Data         string `required:"" placeholder:"DIR" help:"Where the rooms' packets are kept."`
	TLSCert      string `name:"tls-cert" placeholder:"FILE" help:"Require TLS, with this PEM certificate."`
	TLSKey       string `name:"tls-key" placeholder:"FILE" help:"The certificate's PEM key."`
	User         string `placeholder:"NAME" help:"Require this user, with --password-file."`
	PasswordFile string `placeholder:"FILE" help:"The file that holds the user's password."`
	TokenFile    string `placeholder:"FILE" help:"Require the token in this file."`
}

func (c *serveCommand) runLocal(ctx context.Context, con *console, _ globals) error {
	cfg := embedded.Config{Listen: c.Listen, DataDir: c.Data, CertFile: c.TLSCert, KeyFile: c.TLSKey, User: c.User}
	cfg.Warn = func(text string) { con.warnf("warning: the server says: %s", text) }
	var err error
	if cfg.Password, err = secretIn("--password-file", c.PasswordFile); err != nil {
		return err
	}
	if cfg.Token, err = secretIn("--token-file", c.TokenFile); err != nil {
		return err
	}
	server, err := embedded.Start(cfg)
	if err != nil {
		return err
	}
	defer server.Close()
	if warning := exposure(cfg); warning != "" {
		con.warnf("warning: %s is open beyond loopback %s", c.Listen, warning)
	}
	con.printf("%s\n", server.URL())
	_ = con.out.Flush() // the server is of use even if nobody reads that
	<-ctx.Done()
	return nil
}

func secretIn(flag, path string) (string, error) {
	if path == "" {
		return "", nil
	}
	secret, err := link.ReadSecret(path)
	if err != nil {
		return "", fmt.Errorf("%w; give %s a file that holds the secret", err, flag)
	}
	return secret, nil
}

// exposure says what a server that other machines can reach lacks, if anything.
func exposure(cfg embedded.Config) string {
	host, _, _ := net.SplitHostPort(cfg.Listen)
	addr, _ := netip.ParseAddr(host)
	login, tls := cfg.User != "" || cfg.Token != "", cfg.CertFile != ""
	switch {
	case host == "" || host == "localhost" || addr.IsLoopback() || login && tls:
		return ""
	case login:
		return "without TLS, so its password or token can be overheard; add --tls-cert and --tls-key"
	case tls:
		return "without a login, so anyone can fill or delete its rooms; add --user and --password-file, or --token-file"
	}
	return "without a login or TLS, so anyone can fill or delete its rooms; add --user, --password-file, --tls-cert and --tls-key"
}
