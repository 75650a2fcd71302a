package xmpp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/transport"
)

// settleTime is the pause before a refusal is asked about again.
const settleTime = 200 * time.Millisecond

// open starts a stream. A server that is stopping, or a room that another
// member is still setting up, can briefly look missing or unfit, and a Room
// takes such an answer as final. So it is believed only when given twice.
func (c *conn) open(ctx context.Context, room roomAddress, opts transport.Options, seq *sequencer) (*stream, error) {
	for again := false; ; again = true {
		s, created, err := c.enter(ctx, room, opts, seq)
		if again || created || !errors.Is(err, transport.ErrNoRoom) && !errors.Is(err, transport.ErrRefused) {
			return s, err
		}
		select {
		case <-time.After(settleTime):
		case <-ctx.Done():
			return nil, c.impatient(ctx)
		}
	}
}

func (c *conn) enter(ctx context.Context, room roomAddress, opts transport.Options, seq *sequencer) (s *stream, created bool, err error) {
	// Joining a missing room makes it, so look first.
	room, features, err := c.locate(ctx, room)
	if err == nil {
		err = c.fit(room, features, opts.Keep)
	} else if opts.Create && errors.Is(err, transport.ErrNoRoom) {
		err = nil
	}
	if err != nil {
		return nil, false, err
	}
	s = c.attach(room, seq, opts.Keep)
	select {
	case <-s.occupant.joined:
		created, err = c.setUp(ctx, s.occupant, opts.Create)
	case <-s.life.Done():
		err = context.Cause(s.life)
	case <-ctx.Done():
		err = c.impatient(ctx)
	}
	if err != nil {
		_ = s.Close()
		return nil, created, err
	}
	if created && seq.seeking == nil {
		seq.blind = 0 // Nothing can have expired from a room that we have just made.
	}
	if opts.Keep == 0 {
		s.askArchive()
	}
	return s, created, nil
}

// setUp configures the room, if our joining made it. If that fails, or it was
// not wanted, the room is destroyed rather than left half made.
func (c *conn) setUp(ctx context.Context, o *occupant, create bool) (created bool, err error) {
	o.setUp.Do(func() {
		if created = o.created; !created {
			return
		}
		err := c.missing(o.room)
		if create {
			if err = c.configure(ctx, o.room, wanted(o.keep)); err == nil {
				err = c.inspect(ctx, o.room, o.keep)
			}
		}
		if o.unfit = err; err != nil {
			_ = c.destroy(ctx, o.room) // The first error says more.
		}
	})
	return created, o.unfit
}

// inspect checks that a room exists, and keeps its history.
func (c *conn) inspect(ctx context.Context, room roomAddress, keep int) error {
	features, err := c.features(ctx, room)
	if err != nil {
		return c.unfound(room, err)
	}
	return c.fit(room, features, keep)
}

// fit checks that a room with the given features keeps its history.
func (c *conn) fit(room roomAddress, features []string, keep int) error {
	switch {
	case !slices.Contains(features, "http://jabber.org/protocol/muc"):
		return c.noService(room)
	case keep == 0 && !slices.Contains(features, nsMAM):
		return c.unarchived(room)
	case !slices.Contains(features, "muc_persistent"):
		return link.Refused("the room %s is not persistent, so the XMPP server at %s would forget it: let this account make persistent rooms", room, c.server)
	}
	return nil
}

// settings is what we ask of a new room, where its form has the field.
var settings = map[string]string{
	"muc#roomconfig_persistentroom":  "1",
	"muc#roomconfig_enablearchiving": "1", // Prosody
	"mam":                            "1", // ejabberd
	"muc#roomconfig_publicroom":      "0",
	"muc#roomconfig_membersonly":     "0",
	"muc#roomconfig_moderatedroom":   "0",
}

func (c *conn) configure(ctx context.Context, room roomAddress, settings map[string]string) error {
	reply, err := c.ask(ctx, "get", room, "<query xmlns='"+nsOwner+"'/>")
	if err != nil {
		return c.explain("configure", room, err)
	}
	var form strings.Builder
	form.WriteString("<query xmlns='" + nsOwner + "'><x xmlns='jabber:x:data' type='submit'>" +
		"<field var='FORM_TYPE'><value>http://jabber.org/protocol/muc#roomconfig</value></field>")
	for _, field := range reply.Query.Fields {
		value := settings[field.Var]
		if field.Var == "muc#roomconfig_maxusers" {
			value = largest(field.Options)
		}
		if value != "" {
			fmt.Fprintf(&form, "<field var='%s'><value>%s</value></field>", field.Var, value)
		}
	}
	form.WriteString("</x></query>")
	_, err = c.ask(ctx, "set", room, form.String())
	if condition(err) == "not-acceptable" {
		return link.Refused("the XMPP server at %s would not make the room persistent and archived (%s): let this account make such rooms", c.server, link.Brief(err))
	}
	return c.explain("configure", room, err)
}

// largest picks the highest limit on offer.
func largest(options []string) string {
	best := 0
	for _, option := range options {
		if option == "none" {
			return option
		}
		if n, err := strconv.Atoi(option); err == nil {
			best = max(best, n)
		}
	}
	if best == 0 {
		return ""
	}
	return strconv.Itoa(best)
}

// destroy deletes a room, and waits a little for it to be gone. ejabberd
// answers before it is, and drops what reaches the room meanwhile.
func (c *conn) destroy(ctx context.Context, room roomAddress) error {
	if _, err := c.ask(ctx, "set", room, "<query xmlns='"+nsOwner+"'><destroy/></query>"); err != nil {
		return err
	}
	for range 10 {
		look, cancel := context.WithTimeout(ctx, settleTime)
		_, err := c.features(look, room)
		cancel()
		if condition(err) != "" {
			break
		}
	}
	return nil
}
