package monitor

import (
	"net/http"
	"runtime"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/samepage-go/samepage"
)

// maxNamed caps the names in one room's series: of members, and of each type of
// alert. Other people decide how many members there are.
const maxNamed = 32

func roomDesc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("samepage_"+name, help, append([]string{"room", "observer"}, labels...), nil)
}

var (
	roomsDesc    = prometheus.NewDesc("samepage_rooms", "Rooms that this process reports on.", nil, nil)
	failuresDesc = prometheus.NewDesc("samepage_alertmanager_failures_total", "Requests to an Alertmanager that failed.", nil, nil)
	backlogDesc  = prometheus.NewDesc("samepage_alertmanager_unsent_alerts", "Alerts and resolutions that the last attempts did not get to the Alertmanagers.", nil, nil)

	roomUpDesc     = roomDesc("room_up", "1 if the room gave its status, 0 if it has stopped or did not answer.")
	messagesDesc   = roomDesc("messages_total", "Messages delivered since the room was opened.")
	onlineDesc     = roomDesc("online", "1 if the member is connected and has caught up.")
	inRoomDesc     = roomDesc("in_room", "1 if the observer is a member of the room.")
	verdictDesc    = roomDesc("verdict", "1 for the room's verdict, 0 for the others.", "verdict")
	lengthDesc     = roomDesc("chain_length", "Chained packets.")
	fullyAckedDesc = roomDesc("fully_acked_position", "The position up to which every present member has acked.")
	epochDesc      = roomDesc("epoch", "The key epoch.")
	membersDesc    = roomDesc("members", "Members of the room.")
	pendingDesc    = roomDesc("pending_joins", "Joiners that wait to be added.")
	oldestDesc     = roomDesc("oldest_unacked_seconds", "Age of the oldest packet that a present member has not acked, or 0.")
	alertsDesc     = roomDesc("alerts", "Alerts that stand. The member is empty for the room's own, and for those beyond the cap on names.", "type", "member")
	lastAckedDesc  = roomDesc("member_last_acked_position", "The position that the member has signed for.", "member")
	unackedDesc    = roomDesc("member_unacked_packets", "Packets that the member has yet to ack.", "member")
)

func (m *Monitor) metricsHandler(version string) http.Handler {
	build := prometheus.NewGauge(prometheus.GaugeOpts{Name: "samepage_build_info", Help: "Always 1. The labels say which build is running.",
		ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()}})
	build.Set(1)
	registry := prometheus.NewRegistry()
	registry.MustRegister(build, collector{m}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 16})
}

// collector reads the rooms at each scrape, so no series outlives its cause.
type collector struct{ *Monitor }

// Describe sends nothing, which lets the set of series vary.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	readings := survey(c.rooms.list())
	out <- prometheus.MustNewConstMetric(roomsDesc, prometheus.GaugeValue, float64(len(readings)))
	for _, r := range readings {
		collectRoom(out, r)
	}
	for _, s := range c.services.list() {
		s.Metrics.Collect(out)
		counts := map[samepage.AlertType]float64{}
		for _, a := range s.Report().Alerts {
			counts[a.Type]++
		}
		for kind, n := range counts {
			out <- prometheus.MustNewConstMetric(alertsDesc, prometheus.GaugeValue, n, "", s.Name, string(kind), "")
		}
	}
	if len(c.notifiers) == 0 {
		return
	}
	var failures, backlog int64
	for _, n := range c.notifiers {
		failures += n.failures.Load()
		backlog += n.backlog.Load()
	}
	out <- prometheus.MustNewConstMetric(failuresDesc, prometheus.CounterValue, float64(failures))
	out <- prometheus.MustNewConstMetric(backlogDesc, prometheus.GaugeValue, float64(backlog))
}

func collectRoom(out chan<- prometheus.Metric, r reading) {
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, append([]string{r.room, r.name}, labels...)...)
	}
	gauge(roomUpDesc, oneIf(r.fault == ""))
	out <- prometheus.MustNewConstMetric(messagesDesc, prometheus.CounterValue, float64(r.messages.Load()), r.room, r.name)
	if r.fault != "" {
		return
	}
	s := r.status
	gauge(onlineDesc, oneIf(s.Online))
	if !r.keyless {
		gauge(inRoomDesc, oneIf(s.InRoom))
	}
	for _, v := range []samepage.Verdict{samepage.Consistent, samepage.Unconfirmed, samepage.Forked} {
		gauge(verdictDesc, oneIf(s.Verdict == v), string(v))
	}
	gauge(lengthDesc, float64(s.Length))
	gauge(fullyAckedDesc, float64(s.FullyAcked))
	gauge(epochDesc, float64(s.Epoch))
	gauge(membersDesc, float64(len(s.Members)))
	gauge(pendingDesc, float64(len(s.Pending)))

	var oldest time.Duration
	var named []string // a repeated series would fail the whole scrape
	for _, member := range s.Members {
		if member.Missing > 0 {
			oldest = max(oldest, time.Since(member.MissingSince))
		}
		if len(named) < maxNamed && !slices.Contains(named, member.Name) {
			named = append(named, member.Name)
			gauge(lastAckedDesc, float64(member.LastAcked), label(member.Name))
			gauge(unackedDesc, float64(member.Missing), label(member.Name))
		}
	}
	gauge(oldestDesc, oldest.Seconds())

	counts, names := map[subject]float64{}, map[samepage.AlertType]int{}
	for _, a := range s.Alerts {
		about := subject{a.Type, label(a.Member)}
		if names[a.Type]++; names[a.Type] > maxNamed {
			about.member = ""
		}
		counts[about]++
	}
	for about, n := range counts {
		gauge(alertsDesc, n, string(about.kind), about.member)
	}
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
