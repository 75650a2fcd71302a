package nats_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

const jetStream = "jetstream { store_dir: \"DIR\" }\n"

var create = transport.Options{Create: true}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func dial(t *testing.T, url string, opts nats.Options) *nats.Transport {
	t.Helper()
	tr, err := nats.New(url, opts)
	must(t, err)
	t.Cleanup(func() { must(t, tr.Close()) })
	return tr
}

// openError is the error of creating a room, which must not hold the secret.
func openError(t *testing.T, url string, opts nats.Options) error {
	t.Helper()
	_, err := dial(t, url, opts).Open(tt.Context(t), tt.NewRoom(), create)
	if err != nil && strings.Contains(err.Error(), "hunter2") {
		t.Fatalf("the secret is in %q", err)
	}
	return err
}

func TestNewRefusesBadSettings(t *testing.T) {
	const good = "nats://127.0.0.1:4222"
	for _, c := range []struct {
		url   string
		opts  nats.Options
		words string
	}{
		{"nats://alice:hunter2@localhost", nats.Options{}, "must not hold"},
		{good + ",nats://hunter2@localhost", nats.Options{}, "must not hold"},
		{good + "?token=hunter2", nats.Options{}, "must not hold"},
		{"nats://alice:hunter2", nats.Options{}, "bad NATS URL"},
		{"", nats.Options{}, "bad NATS URL"},
		{good + ",", nats.Options{}, "bad NATS URL"},
		{"localhost:4222", nats.Options{}, "bad NATS URL"},
		{"nats://localhost:70000", nats.Options{}, "bad NATS URL"},
		{good, nats.Options{User: "alice", Token: "hunter2"}, "more than one way"},
		{good, nats.Options{Password: "hunter2"}, "without a user"},
		{"nats://localhost/path", nats.Options{}, "bad NATS URL"},
		{good, nats.Options{User: "alice", Password: "hunter2", PasswordFile: "f"}, "only one"},
		{good, nats.Options{CertFile: "f"}, "give both"},
		{good, nats.Options{Domain: "a.b"}, "not a JetStream domain"},
		{good, nats.Options{InboxPrefix: "a.>"}, "not an inbox prefix"},
		{good, nats.Options{MaxBytes: -1}, "size above 0"},
		{good, nats.Options{Replicas: 6}, "replicas"},
	} {
		_, err := nats.New(c.url, c.opts)
		tt.ExpectError(t, err, nil, c.words)
		if strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the secret is in %q", err)
		}
	}
}

func TestUnreachableServer(t *testing.T) {
	t.Parallel()
	down := "nats://" + testservers.FreeAddr(t)
	tt.ExpectError(t, openError(t, down, nats.Options{}), nil, "cannot reach")
	must(t, openError(t, down+", "+testservers.Embedded(t).URL+","+down, nats.Options{}))

	mute, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { must(t, mute.Close()) }()
	tr := dial(t, "nats://"+mute.Addr().String(), nats.Options{})
	nats.SetPace(tr, 30*time.Millisecond)
	_, err = tr.Open(tt.Context(t), tt.NewRoom(), create)
	tt.ExpectError(t, err, nil, "cannot reach")
}

func TestPasswordsAndTokens(t *testing.T) {
	t.Parallel()
	users := testservers.NATS(t, jetStream+`authorization { user: alice, password: right }`).URL
	tokens := testservers.NATS(t, jetStream+`authorization { token: right }`).URL
	must(t, openError(t, users, nats.Options{User: "alice", Password: "right"}))
	must(t, openError(t, tokens, nats.Options{Token: "right"}))
	for _, opts := range []nats.Options{{}, {User: "alice", Password: "hunter2"}, {Token: "hunter2"}} {
		for _, url := range []string{users, tokens + ",nats://" + testservers.FreeAddr(t)} {
			tt.ExpectError(t, openError(t, url, opts), transport.ErrRefused, "rejected the credentials")
		}
	}
}

func TestCredentialsFile(t *testing.T) {
	t.Parallel()
	key := func(create func() (nkeys.KeyPair, error)) (nkeys.KeyPair, string) {
		pair, err := create()
		must(t, err)
		public, err := pair.PublicKey()
		must(t, err)
		return pair, public
	}
	sign := func(claims jwt.Claims, by nkeys.KeyPair) string {
		token, err := claims.Encode(by)
		must(t, err)
		return token
	}
	credsFile := func(account nkeys.KeyPair) string {
		user, userID := key(nkeys.CreateUser)
		seed, err := user.Seed()
		must(t, err)
		creds, err := jwt.FormatUserConfig(sign(jwt.NewUserClaims(userID), account), seed)
		must(t, err)
		path := filepath.Join(t.TempDir(), "user.creds")
		must(t, os.WriteFile(path, creds, 0o600))
		return path
	}
	operator, operatorID := key(nkeys.CreateOperator)
	_, systemID := key(nkeys.CreateAccount)
	account, accountID := key(nkeys.CreateAccount)
	stranger, _ := key(nkeys.CreateAccount)
	claims := jwt.NewAccountClaims(accountID)
	claims.Limits.JetStreamLimits = jwt.JetStreamLimits{DiskStorage: -1, Streams: -1, Consumer: -1}
	url := testservers.NATS(t, jetStream+fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload { %[2]s: %q, %s: %q }",
		sign(jwt.NewOperatorClaims(operatorID), operator), systemID, sign(jwt.NewAccountClaims(systemID), operator), accountID, sign(claims, operator))).URL

	must(t, openError(t, url, nats.Options{CredsFile: credsFile(account)}))
	tt.ExpectError(t, openError(t, url, nats.Options{CredsFile: credsFile(stranger)}), transport.ErrRefused, "rejected the credentials")
	junk := filepath.Join(t.TempDir(), "junk")
	tt.ExpectError(t, openError(t, url, nats.Options{CredsFile: junk}), transport.ErrRefused, "cannot read")
	must(t, os.WriteFile(junk, []byte("hunter2"), 0o600))
	tt.ExpectError(t, openError(t, url, nats.Options{CredsFile: junk}), transport.ErrRefused, "not a NATS credentials file")
	tt.ExpectError(t, openError(t, url, nats.Options{CAFile: junk}), transport.ErrRefused, "holds no certificate")
}

func TestCertificates(t *testing.T) {
	t.Parallel()
	certs, other := testservers.NewCerts(t, t.TempDir()), testservers.NewCerts(t, t.TempDir())
	secure := testservers.NATS(t, jetStream+fmt.Sprintf("tls { cert_file: %q, key_file: %q }", certs.CertFile, certs.KeyFile)).Addr()
	for _, scheme := range []string{"tls://", "nats://"} {
		must(t, openError(t, scheme+secure, nats.Options{CAFile: certs.CAFile}))
		for _, ca := range []string{"", other.CAFile} {
			tt.ExpectError(t, openError(t, scheme+secure, nats.Options{CAFile: ca}), transport.ErrRefused, "is not trusted")
		}
	}
	plain := testservers.Embedded(t).Addr()
	tt.ExpectError(t, openError(t, "tls://"+plain, nats.Options{}), transport.ErrRefused, "does not offer TLS")
	tt.ExpectError(t, openError(t, "nats://"+plain, nats.Options{CAFile: certs.CAFile}), transport.ErrRefused, "does not offer TLS")
}

// starter starts a nats-server from the text of its configuration.
type starter func(testing.TB, string) *testservers.Server

func TestLimits(t *testing.T) { testLimits(t, testservers.NATS) }

func testLimits(t *testing.T, start starter) {
	t.Parallel()
	account := func(settings, permissions string) string {
		return jetStream + fmt.Sprintf("accounts { A { users: [{user: a, password: p, permissions: {%s}}], %s } }\nno_auth_user: a", permissions, settings)
	}
	for _, c := range []struct {
		name, config string
		replicas     int
		kind         error // of opening two rooms and filling the second
		words        string
	}{
		{"JetStreamOff", "", 0, transport.ErrRefused, "JetStream is off"},
		{"JetStreamOffForAccount", account("", ""), 0, transport.ErrRefused, "JetStream is off"},
		{"Streams", account("jetstream: {max_streams: 1}", ""), 0, transport.ErrRefused, "quota"},
		{"AccountStorage", account("jetstream: {max_file: 64K}", ""), 0, transport.ErrRefused, "quota"},
		{"ServerStorage", `jetstream { store_dir: "DIR", max_file_store: 64K }`, 0, transport.ErrRefused, "quota"},
		{"Payload", jetStream + "max_payload: 4096", 0, transport.ErrTooLarge, "max_payload"},
		{"Replicas", jetStream, 3, transport.ErrRefused, "not in a cluster"},
		{"DeniedSubject", account("jetstream: enabled", `publish: {deny: "samepage.>"}`), 0, transport.ErrRefused, "denies this user"},
		{"DeniedAPI", account("jetstream: enabled", `publish: {deny: "$JS.API.>"}`), 0, transport.ErrRefused, "denies this user"},
		{"DeniedInbox", account("jetstream: enabled", `subscribe: {deny: "_INBOX.>"}`), 0, transport.ErrRefused, "denies this user"},
	} {
		t.Run(c.name, func(t *testing.T) {
			tr := dial(t, start(t, c.config).URL, nats.Options{Replicas: c.replicas})
			s, err := tr.Open(tt.Context(t), tt.NewRoom(), create)
			if err == nil {
				s, err = tr.Open(tt.Context(t), tt.NewRoom(), create)
			}
			for i := 0; err == nil && i < 100; i++ {
				err = s.Publish(tt.Context(t), tt.Packets("alice", 2, 8<<10))
			}
			tt.ExpectError(t, err, c.kind, c.words)
		})
	}
}
