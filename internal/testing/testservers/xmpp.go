//go:build integration

package testservers

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// Edit replaces a piece of a server's configuration, which must be there.
type Edit struct{ Old, New string }

// The configurations are those of docs/xmpp.md, plus what keeps a server
// inside its directory.
const prosodyConfig = `run_as_root = true
data_path = "DIR"
certificates = "DIR"
log = { info = "*console" }
interfaces = { "127.0.0.1" }
c2s_ports = { PORT }
modules_disabled = { "s2s" }

modules_enabled = { "saslauth", "tls", "disco" }
ssl = { certificate = "DIR/cert.pem", key = "DIR/key.pem" }
authentication = "internal_plain"
storage = { muc_log = "sql" }
sql = { driver = "SQLite3", database = "archive.sqlite" }
network_settings = { nagle = false }

VirtualHost "localhost"

Component "rooms.localhost" "muc"
  modules_enabled = { "muc_mam" }
  muc_log_expires_after = "never"
  max_archive_query_results = 250
  muc_tombstones = false
`

const ejabberdConfig = `hosts: [localhost]
loglevel: info
certfiles: [DIR/cert.pem, DIR/key.pem]
ca_file: DIR/ca.pem
acme: {auto: false}
s2s_access: none
listen:
  - {port: PORT, ip: 127.0.0.1, module: ejabberd_c2s, starttls_required: true, max_stanza_size: 262144}
sql_type: sqlite
sql_database: DIR/archive.sqlite
shaper_rules:
  max_user_sessions: 1000
modules:
  mod_disco: {}
  mod_mam: {db_type: sql}
  mod_muc:
    host: rooms.localhost
    max_users: 1000
    max_user_conferences: 1000
`

// Prosody starts the installed Prosody, with TLS and one account.
func Prosody(t testing.TB, edits ...Edit) *Server {
	t.Helper()
	s, p := xmppServer(t, "prosody.cfg.lua", prosodyConfig, edits)
	// The second is bücher.localhost, for a test that edits the host to that.
	for _, host := range []string{"localhost", "b%c3%bccher%2elocalhost"} {
		writeFile(t, p.dir, host+"/accounts/samepage.dat", fmt.Sprintf("return { password = %q }\n", password))
	}
	p.args = []string{program(t, "prosody", "prosody lua-dbi-sqlite3"), "--config", filepath.Join(p.dir, "prosody.cfg.lua"), "-F"}
	return launch(t, s)
}

// Ejabberd starts the installed ejabberd, with TLS and one account. It runs
// the Erlang VM itself, with no node name, so nothing but the client port listens.
func Ejabberd(t testing.TB, edits ...Edit) *Server {
	t.Helper()
	s, p := xmppServer(t, "ejabberd.yml", ejabberdConfig, edits)
	apps, err := filepath.Glob("/usr/lib/*/ejabberd-*/ebin")
	if err != nil || len(apps) == 0 {
		t.Fatal("ejabberd is not installed: apt-get install ejabberd erlang-p1-sqlite3")
	}
	p.ready = "account ready"
	p.env = []string{
		"HOME=" + p.dir,
		"ERL_LIBS=" + filepath.Dir(filepath.Dir(apps[0])),
		"EJABBERD_CONFIG_PATH=" + filepath.Join(p.dir, "ejabberd.yml"),
		"EJABBERD_LOG_PATH=" + filepath.Join(p.dir, "ejabberd.log"),
	}
	p.args = []string{
		program(t, "erl", "ejabberd erlang-p1-sqlite3"), "-noinput", "+sbwt", "none", "+sbwtdcpu", "none", "+sbwtdio", "none",
		"-mnesia", "dir", strconv.Quote(filepath.Join(p.dir, "spool")), "-s", "ejabberd",
		"-eval", fmt.Sprintf(`ejabberd_auth:try_register(<<"samepage">>, <<"localhost">>, <<%q>>), io:format("account ready~n")`, password),
	}
	return launch(t, s)
}

func xmppServer(t testing.TB, configFile, config string, edits []Edit) (*Server, *process) {
	t.Helper()
	for _, edit := range edits {
		if !strings.Contains(config, edit.Old) {
			t.Fatalf("%s has no %q to edit", configFile, edit.Old)
		}
		config = strings.Replace(config, edit.Old, edit.New, 1)
	}
	p := &process{dir: t.TempDir(), port: freePorts(t, 1)[0]}
	writeFile(t, p.dir, configFile, strings.NewReplacer("DIR", p.dir, "PORT", strconv.Itoa(p.port)).Replace(config))
	return &Server{
		URL:  fmt.Sprintf("xmpp://127.0.0.1:%d/rooms.localhost", p.port),
		User: "samepage@localhost", Password: password, CAFile: NewCerts(t, p.dir).CAFile,
		start: p.start, stop: p.stop,
	}, p
}
