package testservers

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Certs names the PEM files of a new certificate authority, and of a server
// certificate from it for 127.0.0.1, localhost, rooms.localhost and
// bücher.localhost. A client may use it too.
type Certs struct{ CAFile, CertFile, KeyFile string }

// NewCerts writes a new set of certificates into dir.
func NewCerts(t testing.TB, dir string) Certs {
	t.Helper()
	write := func(name, kind string, der []byte, err error) string {
		check(t, err)
		path := filepath.Join(dir, name)
		check(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	caKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	from, until := time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, 30)

	var c Certs
	der, err := x509.CreateCertificate(rand.Reader, authority(from, until), authority(from, until), caKey.Public(), caKey)
	c.CAFile = write("ca.pem", "CERTIFICATE", der, err)
	ca, err := x509.ParseCertificate(der)
	check(t, err)
	der, err = x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject:     pkix.Name{CommonName: "localhost"},
		NotBefore:   from,
		NotAfter:    until,
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		DNSNames:    []string{"localhost", "rooms.localhost", "xn--bcher-kva.localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}, ca, key.Public(), caKey)
	c.CertFile = write("cert.pem", "CERTIFICATE", der, err)
	der, err = x509.MarshalPKCS8PrivateKey(key)
	c.KeyFile = write("key.pem", "PRIVATE KEY", der, err)
	return c
}

func authority(from, until time.Time) *x509.Certificate {
	return &x509.Certificate{
		Subject:               pkix.Name{CommonName: "samepage test authority"},
		NotBefore:             from,
		NotAfter:              until,
		KeyUsage:              x509.KeyUsageCertSign,
		IsCA:                  true,
		BasicConstraintsValid: true,
	}
}
