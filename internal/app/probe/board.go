package probe

import (
	"cmp"
	_ "embed" // the card
	"html/template"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/monitor"
	"github.com/samepage-go/samepage/internal/pagestyle"
	"github.com/samepage-go/samepage/internal/textio"
)

// step is something that a canary does again and again.
type step string

const (
	stepRound     step = "round"
	stepRekey     step = "rekey"
	stepReconnect step = "reconnect"
	stepRoom      step = "room"
)

var (
	verdictDesc = prometheus.NewDesc("samepage_probe_verdict", "1 for the canary's verdict, 0 for the others.", []string{"verdict"}, nil)
	nodeDesc    = prometheus.NewDesc("samepage_probe_node_members", "The canary's members that are connected to the node.", []string{"node"}, nil)

	//go:embed board.html
	boardHTML     string
	boardTemplate = sync.OnceValue(func() *template.Template { return template.Must(template.New("").Parse(boardHTML)) })
)

// board is what a canary shows of itself: a card on the page, metrics and alerts.
type board struct {
	name          string
	nodes         []string
	pace          pace
	changed       func()
	echo, fullAck prometheus.Histogram
	steps, counts *prometheus.CounterVec

	mu        sync.Mutex
	rounds    uint64
	began     time.Time // of the round that is unfinished, with its retries; or zero
	trouble   string    // why it is, if known
	seats     []seat
	incidents []Incident // oldest first
}

// seat is where one member is.
type seat struct {
	Name, Node string
	Online     bool
	Length     samepage.Position
}

func newBoard(name string, nodes []string, p pace, incidents []Incident) *board {
	histogram := func(name, help string) prometheus.Histogram {
		return prometheus.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help,
			Buckets: []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60}})
	}
	b := &board{name: name, nodes: nodes, pace: p, incidents: incidents,
		echo:    histogram("samepage_probe_echo_seconds", "Time from sending a message until the server has shown it to its sender."),
		fullAck: histogram("samepage_probe_full_ack_seconds", "Time from sending a message until every member has signed for it."),
		steps:   prometheus.NewCounterVec(prometheus.CounterOpts{Name: "samepage_probe_steps_total", Help: "What the canary has done."}, []string{"step"}),
		counts:  prometheus.NewCounterVec(prometheus.CounterOpts{Name: "samepage_probe_incidents_total", Help: "Incidents since the canary started."}, []string{"kind"})}
	// A counter that first appears at 1 has no increase.
	for _, kind := range incidentKinds {
		b.counts.WithLabelValues(string(kind))
	}
	for _, s := range []step{stepRound, stepRekey, stepReconnect, stepRoom} {
		b.steps.WithLabelValues(string(s))
	}
	return b
}

func (b *board) service() monitor.Service {
	return monitor.Service{Name: b.name, Metrics: b, Report: b.report}
}

func (b *board) count(s step) { b.steps.WithLabelValues(string(s)).Inc() }

func (b *board) begin() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.began.IsZero() {
		b.began = time.Now()
	}
}

func (b *board) finish() (wasFailing bool) {
	b.count(stepRound)
	defer b.changed()
	b.mu.Lock()
	defer b.mu.Unlock()
	wasFailing = b.trouble != ""
	b.rounds, b.began, b.trouble = b.rounds+1, time.Time{}, ""
	return wasFailing
}

func (b *board) fail(why string) (first bool) {
	defer b.changed()
	b.mu.Lock()
	defer b.mu.Unlock()
	first, b.trouble = b.trouble == "", why
	return first
}

func (b *board) seat(seats []seat) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.seats = seats
}

// finished counts the rounds so far.
func (b *board) finished() uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.rounds
}

// add counts an incident, and returns those that are too old to keep.
func (b *board) add(found Incident) (dropped []Incident) {
	b.counts.WithLabelValues(string(found.Kind)).Inc()
	defer b.changed()
	b.mu.Lock()
	defer b.mu.Unlock()
	kept, alike := []Incident{found}, 1
	for _, old := range slices.Backward(b.incidents) {
		if old.Kind == found.Kind {
			if alike++; alike > keptIncidents {
				dropped = append(dropped, old)
				continue
			}
		}
		kept = append(kept, old)
	}
	slices.Reverse(kept)
	b.incidents = kept
	return dropped
}

func (b *board) report() monitor.Report {
	b.mu.Lock()
	defer b.mu.Unlock()
	r := monitor.Report{Alerts: b.incidentAlerts()}
	overdue := !b.began.IsZero() && time.Since(b.began) >= b.pace.failing
	if overdue || b.trouble != "" {
		r.Unhealthy = cmp.Or(b.trouble, "the round is taking too long")
	} else if b.rounds == 0 {
		r.Unhealthy = "no round has finished yet"
	}
	r.Starting = b.rounds == 0 && !overdue

	verdict := samepage.Unconfirmed
	switch {
	case len(r.Alerts) > 0:
		if r.Alerts[0].Type == IncidentFork.alertType() {
			verdict = samepage.Forked
		}
		r.Meaning = "The server has just misbehaved. The canary has kept the evidence, and starts afresh in a new room."
	case r.Unhealthy != "":
		r.Meaning = "Nothing is being confirmed: " + textio.Escape(r.Unhealthy) + "."
	default:
		verdict, r.Meaning = samepage.Consistent, "In the last round, every member signed for the same packets in the same order."
	}
	r.State, r.Tone = string(verdict), pagestyle.ToneOf(verdict)
	if overdue {
		r.Alerts = append(r.Alerts, monitor.Alert{Type: "probe_failing", Since: b.began,
			Summary: "The canary cannot finish a round: " + textio.Escape(r.Unhealthy) + ".", Advice: "Check the server and the network. The canary keeps trying."})
	}

	var detail strings.Builder
	_ = boardTemplate().Execute(&detail, struct { // a Builder takes everything
		Rounds    uint64
		Seats     []seat
		Incidents []Incident
	}{b.rounds, b.seats, b.incidents})
	r.Detail = template.HTML(detail.String())
	return r
}

func (k IncidentKind) alertType() samepage.AlertType { return samepage.AlertType("probe_" + k) }

// incidentAlerts has an alert for the latest incident of each kind, if it is recent. The gravest comes first.
func (b *board) incidentAlerts() (alerts []monitor.Alert) {
	for _, kind := range incidentKinds {
		for _, found := range slices.Backward(b.incidents) {
			if found.Kind != kind || time.Since(found.Time) >= b.pace.standing {
				continue
			}
			advice := "Check the server's storage and its log."
			if found.Dir != "" {
				advice += " The evidence is in `" + textio.Escape(found.Dir) + "`: open report.html there."
			}
			alerts = append(alerts, monitor.Alert{Type: kind.alertType(), Since: found.Time, Critical: kind != IncidentStall, Summary: found.Summary, Advice: advice})
			break
		}
	}
	return alerts
}

// Describe sends nothing, as the Monitor does not ask.
func (*board) Describe(chan<- *prometheus.Desc) {}

// Collect sends the canary's metrics.
func (b *board) Collect(out chan<- prometheus.Metric) {
	for _, c := range []prometheus.Collector{b.echo, b.fullAck, b.steps, b.counts} {
		c.Collect(out)
	}
	verdicts := map[samepage.Verdict]float64{samepage.Consistent: 0, samepage.Unconfirmed: 0, samepage.Forked: 0}
	verdicts[samepage.Verdict(b.report().State)] = 1
	for verdict, value := range verdicts {
		out <- prometheus.MustNewConstMetric(verdictDesc, prometheus.GaugeValue, value, string(verdict))
	}
	b.mu.Lock()
	connected := map[string]float64{}
	for _, s := range b.seats {
		if s.Online {
			connected[s.Node]++
		}
	}
	b.mu.Unlock()
	for _, node := range b.nodes {
		out <- prometheus.MustNewConstMetric(nodeDesc, prometheus.GaugeValue, connected[node], node)
	}
}
