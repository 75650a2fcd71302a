package natsconn

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	natsgo "github.com/nats-io/nats.go"
)

// savedContext is a context's file, as ADR-21 of the NATS project defines it.
type savedContext struct {
	URL         string `json:"url"`
	User        string `json:"user"`
	Password    string `json:"password"`
	Token       string `json:"token"`
	Creds       string `json:"creds"`
	NKey        string `json:"nkey"`
	Cert        string `json:"cert"`
	Key         string `json:"key"`
	CA          string `json:"ca"`
	TLSFirst    bool   `json:"tls_first"`
	Domain      string `json:"jetstream_domain"`
	InboxPrefix string `json:"inbox_prefix"`

	// Ignoring one of these would reach another account, or by another way.
	NSC        string `json:"nsc"`
	UserJWT    string `json:"user_jwt"`
	SocksProxy string `json:"socks_proxy"`
	APIPrefix  string `json:"jetstream_api_prefix"`
}

// Context reads a context of the nats command: the servers in it, and the
// options for those servers. name is the context's name, or its file's path.
func Context(name string) (url string, opts Options, err error) {
	home, _ := os.UserHomeDir() // Without one, the file is not found.
	path := name
	if !strings.HasSuffix(name, ".json") {
		config := cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join(home, ".config"))
		path = filepath.Join(config, "nats", "context", name+".json")
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", opts, fmt.Errorf("cannot read the NATS context %q (%w): `nats context ls` lists those there are", name, err)
	}
	var c savedContext
	if json.Unmarshal(data, &c) != nil { // Its error could quote a secret.
		return "", opts, fmt.Errorf("%s is not a context of the nats command: save it again with `nats context add`", path)
	}
	if c.NSC+c.UserJWT+c.SocksProxy+c.APIPrefix != "" {
		return "", opts, fmt.Errorf("the NATS context %q sets nsc, user_jwt, socks_proxy or jetstream_api_prefix, which samepage cannot use: save one without them", name)
	}

	file := func(path string) string {
		if rest, ok := strings.CutPrefix(path, "~"); ok {
			path = home + rest
		}
		return os.ExpandEnv(path)
	}
	opts = Options{
		User: c.User, Password: c.Password, Token: c.Token, CredsFile: file(cmp.Or(c.Creds, c.NKey)),
		CertFile: file(c.Cert), KeyFile: file(c.Key), CAFile: file(c.CA), TLSFirst: c.TLSFirst,
		Domain: c.Domain, InboxPrefix: c.InboxPrefix,
	}
	servers := strings.Split(cmp.Or(c.URL, natsgo.DefaultURL), ",")
	for i, server := range servers {
		if !strings.Contains(server, "://") {
			servers[i] = "nats://" + strings.TrimSpace(server)
		}
	}
	servers, err = ParseURLs(strings.Join(servers, ","))
	if err = errors.Join(err, opts.check()); err != nil {
		return "", Options{}, fmt.Errorf("the NATS context %q: %w", name, err)
	}
	return strings.Join(servers, ","), opts, nil
}
