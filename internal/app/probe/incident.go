package probe

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/transport"
)

// IncidentKind says what a server did wrong.
type IncidentKind string

const (
	// IncidentFork: members were shown different histories.
	IncidentFork IncidentKind = "fork"
	// IncidentRollback: the server lost packets that it had shown, or the whole room.
	IncidentRollback IncidentKind = "rollback"
	// IncidentStall: every member was connected, yet packets did not get through.
	IncidentStall IncidentKind = "stall"
)

var incidentKinds = []IncidentKind{IncidentFork, IncidentRollback, IncidentStall}

const (
	// keptIncidents is for each kind, so that stalls cannot push out a fork's proof.
	keptIncidents = 10
	incidentFile  = "incident.json"
)

// Incident is a server's misbehaviour, as a canary found it.
type Incident struct {
	Kind    IncidentKind    `json:"kind"`
	Time    time.Time       `json:"time"`
	Room    samepage.RoomID `json:"room"`
	Summary string          `json:"summary"`
	// Dir holds the evidence. It is empty if none could be saved.
	Dir string `json:"dir,omitempty"`
}

func (i *Incident) Error() string { return i.Summary }

// guard runs work, and ends it with an *Incident as soon as there is one.
func (c *Canary) guard(parent context.Context, room *canaryRoom, work func(context.Context) error) error {
	ctx, stop := context.WithCancel(parent)
	defer stop()
	done := make(chan error, 1)
	go func() { done <- work(ctx) }()
	for {
		select {
		case err := <-done:
			return cmp.Or(c.inspect(ctx, room), err)
		case <-time.After(c.pace.look):
		}
		if err := c.inspect(ctx, room); err != nil {
			stop()
			return cmp.Or(err, <-done)
		}
	}
}

// inspect asks the members how they stand, after comparing their claims if their
// chains differ. Its error is an *Incident, or else a failure of our own.
func (c *Canary) inspect(ctx context.Context, room *canaryRoom) error {
	statuses, err := room.statuses(ctx)
	if err == nil && slices.ContainsFunc(statuses, func(s samepage.Status) bool { return s.Head != statuses[0].Head }) {
		if err = room.compare(ctx, statuses); err == nil {
			statuses, err = room.statuses(ctx)
		}
	}
	if err != nil {
		return err
	}
	seats, connected := make([]seat, len(statuses)), len(statuses) > 0
	var outage error
	for i, s := range statuses {
		node, _, err := room.route(i).last()
		seats[i] = seat{Name: s.Name, Node: node, Online: s.Online, Length: s.Length}
		connected = connected && s.Online
		if !s.Online && !errors.Is(err, transport.ErrNoCursor) {
			outage = cmp.Or(outage, err)
		}
	}
	c.board.seat(seats)
	room.stuck += c.pace.look
	if !connected {
		room.stuck = 0
	}
	if kind, summary := c.diagnose(room, statuses); kind != "" {
		if room.fault != nil {
			summary += " A fault was switched on in that room, as a drill."
		}
		return &Incident{Kind: kind, Time: time.Now(), Room: statuses[0].Room, Summary: summary}
	}
	if outage != nil {
		c.fail(outage)
	}
	return nil
}

// diagnose returns the gravest kind of incident that the members show, if any.
func (c *Canary) diagnose(room *canaryRoom, statuses []samepage.Status) (IncidentKind, string) {
	for _, s := range statuses {
		if a, raised := alertOf(s, samepage.AlertFork); raised {
			return IncidentFork, fmt.Sprintf("The server showed %s and %s different histories, from position %d.", s.Name, a.Member, a.Position)
		}
	}
	for i, s := range statuses {
		// A member that is offline raises this alert at the first denial of the room.
		if a, raised := alertOf(s, samepage.AlertRollback); raised && s.Online {
			return IncidentRollback, fmt.Sprintf("The server has lost packets that it had shown %s, from position %d.", s.Name, a.Position)
		}
		if node, since, _ := room.route(i).last(); !since.IsZero() && time.Since(since) >= c.pace.missing {
			return IncidentRollback, fmt.Sprintf("The server at %s has lost the whole room.", node)
		}
	}
	if room.stuck >= c.pace.stall {
		return IncidentStall, fmt.Sprintf("Every member was connected, but their packets did not all get through in %s.", c.pace.stall)
	}
	return "", ""
}

func alertOf(s samepage.Status, kind samepage.AlertType) (samepage.Alert, bool) {
	for _, a := range s.Alerts {
		if a.Type == kind {
			return a, true
		}
	}
	return samepage.Alert{}, false
}

// record keeps an incident's evidence, and raises the alarm whether or not that worked.
func (c *Canary) record(ctx context.Context, room *canaryRoom, found *Incident) {
	text := found.Summary
	if err := room.keep(ctx, found, c.incidentsDir()); err != nil {
		c.warn("Not all of the evidence could be saved: %v.", err)
	}
	if found.Dir != "" {
		text += " The evidence is in " + found.Dir + "."
	}
	for _, old := range c.board.add(*found) {
		if err := os.RemoveAll(old.Dir); err != nil {
			c.warn("The evidence of an old incident is left to delete: %v.", err)
		}
	}
	c.tell(News{Event: "incident", Room: found.Room, Incident: found, Text: fmt.Sprintf("Incident (%s): %s", found.Kind, text)})
	if found.Kind == IncidentRollback {
		if err := c.litter.revive(); err != nil {
			c.warn("Rooms that a backup brought back may be left to delete: %v.", err)
		}
	}
}

// keep writes the incident, the transcripts, any proof of a fork and the audit's
// page, in a new directory under parent.
func (r *canaryRoom) keep(ctx context.Context, found *Incident, parent string) error {
	dir := filepath.Join(parent, fmt.Sprintf("%s-%s-%.8s", found.Time.UTC().Format("20060102T150405Z"), found.Kind, found.Room))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	found.Dir = dir
	if err := writeFile(filepath.Join(dir, incidentFile), func(w io.Writer) error { return json.NewEncoder(w).Encode(found) }); err != nil {
		return err
	}
	paths, err := r.export(ctx, dir)
	if err != nil {
		return err
	}
	for _, m := range r.joined() {
		err := writeFile(filepath.Join(dir, "evidence.json"), func(w io.Writer) error { return m.WriteEvidence(ctx, w) })
		if err == nil {
			break
		}
		if !errors.Is(err, samepage.ErrNoEvidence) {
			return err
		}
	}
	report, err := auditFiles(ctx, paths, audit.Options{HTML: true})
	if err != nil {
		return err
	}
	return writeFile(filepath.Join(dir, "report.html"), report.WriteHTML)
}

// loadIncidents returns those that earlier runs kept, oldest first. It passes
// over whatever else is in dir.
func loadIncidents(dir string) (incidents []Incident) {
	entries, _ := os.ReadDir(dir) // it is made at the first incident
	for _, entry := range entries {
		var kept Incident
		data, err := os.ReadFile(filepath.Join(dir, entry.Name(), incidentFile))
		if err == nil && json.Unmarshal(data, &kept) == nil && slices.Contains(incidentKinds, kept.Kind) {
			kept.Dir = filepath.Join(dir, entry.Name())
			incidents = append(incidents, kept)
		}
	}
	slices.SortStableFunc(incidents, func(a, b Incident) int { return a.Time.Compare(b.Time) })
	return incidents
}
