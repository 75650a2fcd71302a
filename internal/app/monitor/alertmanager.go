package monitor

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/link"
)

const (
	alertsPath = "/api/v2/alerts"
	// sourceLabel tells our posts from the alerts of Prometheus's rules.
	sourceLabel = "samepage"
	maxListing  = 64 << 20 // bytes
)

// postable is an alert in Alertmanager's API v2.
type postable struct {
	Labels      map[string]string `json:"labels"`
	Annotations map[string]string `json:"annotations,omitempty"`
	StartsAt    time.Time         `json:"startsAt"`
	EndsAt      time.Time         `json:"endsAt"`
}

// subject tells one observer's alerts apart.
type subject struct {
	kind   samepage.AlertType
	member string
}

func newPostable(by observer, a Alert) postable {
	p := postable{StartsAt: a.Since,
		Labels: map[string]string{"alertname": alertName(a.Type), "severity": string(a.severity()), "source": sourceLabel,
			"room": by.room, "observer": by.name, "type": string(a.Type), by.subjectLabel(): a.Subject},
		Annotations: map[string]string{"summary": a.Summary, "description": a.Advice}}
	maps.DeleteFunc(p.Labels, func(_, value string) bool { return value == "" })
	return p
}

// subjectLabel names the label that says what an alert is about. A service has no room.
func (o observer) subjectLabel() string {
	if o.room == "" {
		return "subject"
	}
	return "member"
}

func (p postable) observer() observer { return observer{p.Labels["room"], p.Labels["observer"]} }

func (p postable) subject() subject {
	return subject{samepage.AlertType(p.Labels["type"]), p.Labels[p.observer().subjectLabel()]}
}

// alertmanager is a client for one goroutine. Its errors hold no part of the URL
// but the host, and nothing that the server said, which might echo the rest.
type alertmanager struct {
	endpoint url.URL
	client   *http.Client
	// skew is a lower bound on how far its clock is ahead of ours. It judges by
	// its own clock whether an alert has ended.
	skew time.Duration
}

func newAlertmanager(address string, timeout time.Duration) (*alertmanager, error) {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || !validPort(u.Port()) ||
		strings.Contains(u.EscapedPath()+u.RawQuery+u.Fragment, "@") { // the start of a password was taken for the host
		return nil, errors.New("the Alertmanager URL is not valid: write it like http://127.0.0.1:9093, and percent-encode any user and password")
	}
	u.Path, u.RawPath = strings.TrimSuffix(strings.TrimRight(u.Path, "/"), alertsPath)+alertsPath, ""
	return &alertmanager{endpoint: *u, client: &http.Client{
		Timeout:   timeout,
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: 90 * time.Second},
		// A redirect would turn a POST into a GET that succeeds.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// newAlertmanagers makes a client for each URL. The password in the file, if one
// is named, goes to each URL that has a user and no password of its own.
func newAlertmanagers(addresses []string, passwordFile string, timeout time.Duration) ([]*alertmanager, error) {
	var clients, lacking []*alertmanager
	for _, address := range addresses {
		a, err := newAlertmanager(address, timeout)
		if err != nil {
			return nil, err
		}
		clients = append(clients, a)
		if _, has := a.endpoint.User.Password(); a.endpoint.User != nil && !has {
			lacking = append(lacking, a)
		}
	}
	if passwordFile == "" {
		return clients, nil
	}
	if len(lacking) == 0 {
		return nil, errors.New("no Alertmanager URL needs the password file: give one with a user and no password, like http://alice@127.0.0.1:9093")
	}
	password, err := link.ReadSecret(passwordFile)
	if err != nil {
		return nil, fmt.Errorf("cannot use the Alertmanager password file: %w", err)
	}
	for _, a := range lacking {
		a.endpoint.User = url.UserPassword(a.endpoint.User.Username(), password)
	}
	return clients, nil
}

func validPort(port string) bool {
	n, err := strconv.ParseUint(port, 10, 16)
	return port == "" || err == nil && n > 0
}

func (a *alertmanager) String() string { return a.endpoint.Scheme + "://" + a.endpoint.Host }

func (a *alertmanager) post(ctx context.Context, alerts []postable) error {
	body, err := json.Marshal(alerts)
	if err != nil {
		return err
	}
	return a.call(ctx, http.MethodPost, a.endpoint, body, func(r io.Reader) error {
		_, _ = io.CopyN(io.Discard, r, 4096) // so that the connection is kept
		return nil
	})
}

// list passes on each alert that some samepage process has posted and that has
// not ended.
func (a *alertmanager) list(ctx context.Context, each func(postable)) error {
	u, query := a.endpoint, a.endpoint.Query()
	query.Add("filter", `source="`+sourceLabel+`"`)
	u.RawQuery = query.Encode()
	return a.call(ctx, http.MethodGet, u, nil, func(r io.Reader) error {
		unexpected := errors.New("its answer is not a list of alerts")
		decoder := json.NewDecoder(io.LimitReader(r, maxListing))
		if token, err := decoder.Token(); err != nil || token != json.Delim('[') {
			return unexpected
		}
		for decoder.More() {
			var p postable
			if decoder.Decode(&p) != nil {
				return unexpected
			}
			if p.Labels["source"] == sourceLabel {
				each(p)
			}
		}
		if _, err := decoder.Token(); err != nil {
			return unexpected
		}
		return nil
	})
}

func (a *alertmanager) call(ctx context.Context, method string, u url.URL, body []byte, read func(io.Reader) error) error {
	request, err := http.NewRequestWithContext(ctx, method, u.String(), bytes.NewReader(body))
	if err != nil {
		return withoutURL(err)
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "samepage")
	response, err := a.client.Do(request)
	if err != nil {
		return withoutURL(err)
	}
	defer func() { _ = response.Body.Close() }()
	if date, err := http.ParseTime(response.Header.Get("Date")); err == nil {
		a.skew = time.Until(date)
	}
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("it answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return read(response.Body)
}

func withoutURL(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err
	}
	return err
}
