package monitor

import (
	"cmp"
	"embed"
	"fmt"
	"html/template"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/pagestyle"
	"github.com/samepage-go/samepage/internal/textio"
)

const (
	roomsPerPage = 50
	// rowsPerRoom caps a room's members and alerts, except on its own page.
	rowsPerRoom = 20
)

//go:embed page
var pageFiles embed.FS

//go:embed page/page.css
var pageCSS string

var pageTemplate = template.Must(template.New("page.html").Funcs(template.FuncMap{
	"label": label, "ago": ago, "count": textio.Count[uint64], "prose": pagestyle.Prose,
	"severity": Alert.severity, "tone": Alert.tone,
}).ParseFS(pageFiles, "page/page.html"))

const (
	bad      = pagestyle.Bad
	doubtful = pagestyle.Doubtful
	good     = pagestyle.Good
)

type pageView struct {
	Services       []serviceReport
	Rooms          []roomView
	Total, Trouble int
	Single         bool
	Previous, Next int // pages, or 0
}

type roomView struct {
	samepage.Status
	Alerts                  []Alert
	ID, Observer            string
	State, Meaning          string
	Tone                    pagestyle.Tone
	Known                   bool // there is a Status
	MoreMembers, MoreAlerts int
	urgency                 pagestyle.Tone
}

func (m *Monitor) servePage(w http.ResponseWriter, r *http.Request) {
	rooms, query := m.rooms.list(), r.URL.Query()
	view := pageView{Single: query.Has("room")}
	if id := query.Get("room"); view.Single {
		rooms = slices.DeleteFunc(rooms, func(w *watched) bool { return w.room != id })
	}
	for _, reading := range survey(rooms) {
		room := newRoomView(reading)
		view.Rooms = append(view.Rooms, room)
		if view.Total++; room.urgency != good {
			view.Trouble++
		}
	}
	if !view.Single {
		view.Services = m.services.reports()
	}
	slices.SortStableFunc(view.Rooms, func(a, b roomView) int { return cmp.Compare(a.urgency, b.urgency) })

	pages := max((view.Total+roomsPerPage-1)/roomsPerPage, 1)
	page, _ := strconv.Atoi(query.Get("page")) // anything else means the first
	page = min(max(page, 1), pages)
	view.Rooms = view.Rooms[(page-1)*roomsPerPage : min(page*roomsPerPage, view.Total)]
	if view.Previous = page - 1; page < pages {
		view.Next = page + 1
	}
	for i := range view.Rooms {
		if !view.Single {
			view.Rooms[i].shorten()
		}
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_ = pageTemplate.Execute(w, view) // the script takes a page that is cut short for lost contact
}

func newRoomView(r reading) roomView {
	s := r.status
	v := roomView{Status: s, ID: r.room, Observer: r.name, Known: r.fault == "", State: string(s.Verdict), Tone: doubtful, urgency: doubtful}
	switch {
	case r.fault == stopped:
		v.State, v.Tone, v.Meaning = string(r.fault), bad, "The room has stopped on an error. The process's output says which."
	case r.fault == unresponsive:
		v.State, v.Tone, v.Meaning = string(r.fault), bad, "The room does not answer. Check its disk, and the machine's load."
	case s.Verdict == samepage.Forked:
		v.Tone, v.Meaning = bad, "Members have signed for different histories. The room is halted."
	case !s.Online:
		v.State, v.Meaning = "offline", "Not connected to the server. What follows may be out of date."
	case !s.InRoom && !r.keyless:
		v.State, v.Meaning, v.urgency = "not a member", "This member has left, was removed, or is not added yet.", good
	case s.Verdict == samepage.Consistent:
		v.Tone, v.Meaning, v.urgency = good, "Every member has signed for the same packets in the same order.", good
	default: // a busy room is often so for a moment, and must not jump about the page
		v.Meaning, v.urgency = "No fork is known, but not everything is confirmed.", good
	}
	if v.Tone == bad {
		v.urgency = bad
	}
	for _, a := range s.Alerts {
		alert := r.explain(a)
		v.Alerts, v.urgency = append(v.Alerts, alert), min(v.urgency, alert.tone())
	}
	slices.SortStableFunc(v.Alerts, func(a, b Alert) int { return cmp.Compare(a.tone(), b.tone()) })
	return v
}

// serveStyle sends the style of every page, then this page's, then the services'.
func (m *Monitor) serveStyle(w http.ResponseWriter, _ *http.Request) {
	style := pagestyle.CSS + pageCSS
	for _, s := range m.services.list() {
		style += s.Style
	}
	w.Header().Set("Content-Type", "text/css; charset=utf-8")
	_, _ = io.WriteString(w, style) // fails only if the client has gone
}

// shorten keeps the gravest alerts, and the members that are furthest behind.
func (v *roomView) shorten() {
	if v.MoreAlerts = max(len(v.Alerts)-rowsPerRoom, 0); v.MoreAlerts > 0 {
		v.Alerts = v.Alerts[:rowsPerRoom]
	}
	if v.MoreMembers = max(len(v.Members)-rowsPerRoom, 0); v.MoreMembers > 0 {
		v.Members = slices.SortedStableFunc(slices.Values(v.Members), func(a, b samepage.Member) int {
			return cmp.Compare(b.Missing, a.Missing)
		})[:rowsPerRoom]
	}
}

// ago gives the time since t in its two largest units.
func ago(t time.Time) string {
	switch s := max(int64(time.Since(t)/time.Second), 0); {
	case s < 60:
		return fmt.Sprintf("%ds", s)
	case s < 3600:
		return fmt.Sprintf("%dm %ds", s/60, s%60)
	case s < 86400:
		return fmt.Sprintf("%dh %dm", s/3600, s%3600/60)
	default:
		return fmt.Sprintf("%dd %dh", s/86400, s%86400/3600)
	}
}
