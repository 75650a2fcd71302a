package monitor

import (
	"html/template"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/pagestyle"
)

// Service is something other than a room that reports through a Monitor.
type Service struct {
	// Name heads the service's card on the page, and is the observer label of
	// its alerts. It must hold no secret, and be the same after a restart.
	Name string
	// Metrics are added to /metrics. The Monitor adds samepage_alerts by itself.
	Metrics prometheus.Collector
	// Style is CSS for Report.Detail. The page allows no inline style or script.
	Style string
	// Report says how things stand. It is called often and from many
	// goroutines, so it must not wait for a disk or a network.
	Report func() Report
}

// Report is the state of a Service at one moment.
type Report struct {
	State   string // a word or two, such as the verdict
	Tone    pagestyle.Tone
	Meaning string // a sentence on the state
	// Alerts are all that stand. One that is left out of a later Report is resolved.
	Alerts []Alert
	// Detail is the rest of the service's card.
	Detail template.HTML
	// Unhealthy, unless empty, says why the service is not checking, and fails /healthz.
	Unhealthy string
	// Starting is true until the service knows which alerts stand. Those that an
	// earlier process posted under its name are not resolved before then.
	Starting bool
}

// Alert is an alert in words. Its Type and Subject tell it from others.
type Alert struct {
	Type     samepage.AlertType // log_fork is posted as SamepageLogFork
	Subject  string             // whom or what it is about, if not the whole
	Since    time.Time
	Critical bool   // and not a warning
	Summary  string // what is wrong
	Advice   string // what to do, with commands in backquotes
}

func (a Alert) severity() severity {
	if a.Critical {
		return critical
	}
	return warning
}

func (a Alert) tone() pagestyle.Tone {
	if a.Critical {
		return bad
	}
	return doubtful
}

// Here returns role@HOSTNAME, a name that differs between machines.
func Here(role string) string {
	host, _ := os.Hostname() // the role alone will do
	return role + "@" + label(host)
}

// Attach reports on a service until the Monitor is closed. Call changed, which
// never waits, whenever an alert is raised or cleared.
func (m *Monitor) Attach(s Service) (changed func()) {
	s.Name = label(s.Name)
	m.services.mu.Lock()
	m.services.all = append(m.services.all, s)
	m.services.mu.Unlock()
	m.notifiers.wake()
	return m.notifiers.wake
}

type serviceSet struct {
	mu  sync.Mutex
	all []Service
}

func (s *serviceSet) list() []Service {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.all)
}

type serviceReport struct {
	Name string
	Report
}

func (s *serviceSet) reports() []serviceReport {
	var reports []serviceReport
	for _, service := range s.list() {
		reports = append(reports, serviceReport{service.Name, service.Report()})
	}
	return reports
}
