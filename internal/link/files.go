package link

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"os"
	"strings"
)

// maxSecret is far more than any password, token or key.
const maxSecret = 64 << 10

// ReadFile returns a small file, such as one that holds a key.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, maxSecret+1))
	if len(data) > maxSecret {
		return nil, fmt.Errorf("%s is too large: it must hold the secret alone", path)
	}
	return data, err
}

// ReadSecret returns the password or token in a file: its one line, without
// the line's ending.
func ReadSecret(path string) (string, error) {
	data, err := ReadFile(path)
	if err != nil {
		return "", err
	}
	line := strings.TrimRight(string(data), "\r\n")
	if line == "" || strings.ContainsAny(line, "\r\n") {
		return "", fmt.Errorf("%s must hold the secret alone, on one line", path)
	}
	return line, nil
}

// TLSConfig returns a client's settings. It trusts the PEM certificates in
// caFile, or the system's if caFile is empty.
func TLSConfig(caFile string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if caFile == "" {
		return config, nil
	}
	pem, err := os.ReadFile(caFile)
	if err != nil {
		return nil, Refused("cannot read the CA file: %v", err)
	}
	config.RootCAs = x509.NewCertPool()
	if !config.RootCAs.AppendCertsFromPEM(pem) {
		return nil, Refused("the CA file %s holds no certificate: give one in PEM form", caFile)
	}
	return config, nil
}

// stamp changes when any of some files is written or touched.
type stamp [sha256.Size]byte

func stampOf(paths []string) stamp {
	h := sha256.New()
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			data, _ := ReadFile(path) // An unreadable file is a state like any other.
			_, _ = fmt.Fprintf(h, "%d %q", info.ModTime().UnixNano(), data)
		}
	}
	return stamp(h.Sum(nil))
}
