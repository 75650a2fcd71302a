// Package dial picks the transport for a server's URL, and gives it the
// credentials and settings found in the environment.
package dial

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
	"github.com/samepage-go/samepage/transport/xmpp"
)

// Transport is what every real transport offers.
type Transport interface {
	transport.Transport
	transport.Remover
	io.Closer
}

// Dial returns the transport for url. It checks the URL and the environment,
// and leaves connecting to the first Open.
func Dial(url string) (Transport, error) {
	scheme, _, _ := strings.Cut(url, "://")
	switch strings.ToLower(scheme) {
	case "nats", "tls":
		return dialNATS(url)
	case "xmpp":
		return dialXMPP(url)
	}
	// The URL is not repeated, in case it holds a password.
	return nil, errors.New("unknown kind of server URL: want nats://HOST:PORT, tls://HOST:PORT or xmpp://HOST:PORT/MUC-SERVICE")
}

func dialNATS(url string) (Transport, error) {
	opts := nats.Options{
		CredsFile: os.Getenv("SAMEPAGE_CREDS"),
		User:      os.Getenv("SAMEPAGE_USER"),
		CAFile:    os.Getenv("SAMEPAGE_CA"),
	}
	var err error
	if opts.Password, err = secret("SAMEPAGE_PASSWORD"); err != nil {
		return nil, err
	}
	if opts.Token, err = secret("SAMEPAGE_TOKEN"); err != nil {
		return nil, err
	}
	if text := os.Getenv("SAMEPAGE_REPLICAS"); text != "" {
		if opts.Replicas, err = strconv.Atoi(text); err != nil || opts.Replicas < 0 || opts.Replicas > 5 {
			return nil, fmt.Errorf("SAMEPAGE_REPLICAS is %q: set it to a number from 1 to 5, or unset it", text)
		}
	}
	if opts.Password != "" && opts.User == "" {
		return nil, errors.New("there is a password but no user: set SAMEPAGE_USER")
	}
	t, err := nats.New(url, opts)
	if err != nil {
		return nil, err
	}
	return t, nil
}

func dialXMPP(url string) (Transport, error) {
	opts := xmpp.Options{JID: os.Getenv("SAMEPAGE_USER"), CAFile: os.Getenv("SAMEPAGE_CA")}
	var err error
	if opts.Password, err = secret("SAMEPAGE_PASSWORD"); err != nil {
		return nil, err
	}
	if text := os.Getenv("SAMEPAGE_XMPP_PLAINTEXT"); text != "" {
		if opts.Plaintext, err = strconv.ParseBool(text); err != nil {
			return nil, fmt.Errorf("SAMEPAGE_XMPP_PLAINTEXT is %q: set it to 1, or unset it", text)
		}
	}
	if !strings.Contains(opts.JID, "@") || opts.Password == "" {
		return nil, errors.New("an XMPP server needs an account: set SAMEPAGE_USER to user@domain, and SAMEPAGE_PASSWORD or SAMEPAGE_PASSWORD_FILE")
	}
	t, err := xmpp.New(url, opts)
	if err != nil {
		return nil, err
	}
	return t, nil
}

// secret reads the variable name, or the file that name_FILE points to.
func secret(name string) (string, error) {
	value, path := os.Getenv(name), os.Getenv(name+"_FILE")
	if path == "" {
		return value, nil
	}
	if value != "" {
		return "", fmt.Errorf("both %s and %[1]s_FILE are set: unset one", name)
	}
	value, err := ReadSecret(path)
	if err != nil {
		return "", fmt.Errorf("%s_FILE: %w", name, err)
	}
	return value, nil
}

// maxSecret is far more than any password or token.
const maxSecret = 64 << 10

// ReadSecret returns the password or token in a file: its one line, without
// the line's ending.
func ReadSecret(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, maxSecret+1))
	if err != nil {
		return "", err
	}
	line := strings.TrimRight(string(data), "\r\n")
	if line == "" || len(data) > maxSecret || strings.ContainsAny(line, "\r\n") {
		return "", fmt.Errorf("%s must hold the secret alone, on one line", path)
	}
	return line, nil
}
