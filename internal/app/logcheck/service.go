package logcheck

import (
	"cmp"
	"html/template"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/app/monitor"
	"github.com/samepage-go/samepage/internal/pagestyle"
	"github.com/samepage-go/samepage/internal/textio"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("samepage_check_"+name, help, append([]string{"log"}, labels...), nil)
}

var (
	verdictMetric  = describe("verdict", "1 for the verdict that stands, and 0 for the others.", "verdict")
	recordsMetric  = describe("records", "Records read from the view that has the most.")
	forkMetric     = describe("fork_position", "Where the views first differ, or 0.")
	roundMetric    = describe("last_round_timestamp_seconds", "When the views were last compared.")
	lastMetric     = describe("view_last_position", "The position of the view's last record.", "view")
	behindMetric   = describe("view_behind_records", "Positions that the view did not reach in the last round.", "view")
	readableMetric = describe("view_readable", "1 if the view could be read in the last round.", "view")
)

// live is the latest round, as the monitor shows it. It holds no record's text.
type live struct {
	report *Report
	at     time.Time
	card   monitor.Report
}

type service struct{ latest atomic.Pointer[live] }

// Publish puts the log at sources on a monitor. Give each round's report to the
// function that it returns.
func Publish(m *monitor.Monitor, sources []string) (func(*Report), error) {
	addresses, err := parseAddresses(sources)
	if err != nil {
		return nil, err
	}
	s := new(service)
	s.latest.Store(&live{card: monitor.Report{State: "starting", Tone: pagestyle.Doubtful, Meaning: "The views are being read for the first time.", Starting: true}})
	changed := m.Attach(monitor.Service{Name: "check " + title(addresses), Metrics: s, Style: pageCSS, Report: func() monitor.Report { return s.latest.Load().card }})
	return func(r *Report) {
		s.latest.Store(&live{r, time.Now(), r.card(s.latest.Load().card.Alerts)})
		changed()
	}, nil
}

// card words the report for a monitor. An alert that stood before keeps its time.
func (r *Report) card(before []monitor.Alert) monitor.Report {
	var detail strings.Builder
	_ = pageTemplate().ExecuteTemplate(&detail, "views", r.draw(false)) // a Builder does not fail
	card := monitor.Report{State: string(r.Verdict), Tone: pagestyle.ToneOf(r.Verdict), Meaning: textio.Escape(r.Summary), Detail: template.HTML(detail.String())}
	raise := func(a monitor.Alert) {
		a.Subject, a.Summary, a.Since = textio.Escape(a.Subject), textio.Escape(a.Summary), time.Now()
		for _, old := range before {
			if old.Type == a.Type && old.Subject == a.Subject {
				a.Since = old.Since
			}
		}
		card.Alerts = append(card.Alerts, a)
	}
	if r.Fork != nil {
		card.Unhealthy = "the views have forked, so checking has stopped"
		raise(monitor.Alert{Type: "log_forked", Critical: true, Summary: "The log has forked " + r.Summary + ".", Advice: forkAdvice})
	}
	for _, v := range r.Views {
		switch {
		case v.Error != "":
			card.Unhealthy = textio.Escape(v.Name) + " cannot be read"
			raise(monitor.Alert{Type: "log_view_unreadable", Subject: v.Name, Summary: v.Name + " cannot be read: " + v.Error + ".",
				Advice: "Check its server. The view is compared again as soon as it answers."})
		case v.Behind > 0:
			raise(monitor.Alert{Type: "log_view_behind", Subject: v.Name, Summary: v.Name + " stays " + textio.Count(v.Behind, "record") + " behind.",
				Advice: "Check that it still replicates, and do not fail over to it."})
		}
	}
	return card
}

// Describe implements prometheus.Collector.
func (s *service) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{verdictMetric, recordsMetric, forkMetric, roundMetric, lastMetric, behindMetric, readableMetric} {
		out <- d
	}
}

// Collect implements prometheus.Collector.
func (s *service) Collect(out chan<- prometheus.Metric) {
	latest := s.latest.Load()
	r := latest.report
	if r == nil {
		return
	}
	gauge := func(d *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(value), append([]string{textio.Escape(r.log)}, labels...)...)
	}
	one := map[bool]uint64{true: 1}
	for _, v := range []chain.Verdict{chain.Consistent, chain.Unconfirmed, chain.Forked} {
		gauge(verdictMetric, one[v == r.Verdict], string(v))
	}
	gauge(recordsMetric, r.Records)
	gauge(forkMetric, uint64(cmp.Or(r.Fork, new(Fork)).Position))
	gauge(roundMetric, uint64(latest.at.Unix()))
	for _, v := range r.Views {
		name := textio.Escape(v.Name)
		gauge(lastMetric, uint64(v.Last), name)
		gauge(behindMetric, v.Behind, name)
		gauge(readableMetric, one[v.Error == ""], name)
	}
}
