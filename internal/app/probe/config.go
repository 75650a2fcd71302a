package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/fault"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/textio"
)

// What a zero Config asks for.
const (
	DefaultMembers  = 4
	DefaultMessages = 24
)

// maxMessages keeps a mistyped count from filling the disk.
const maxMessages = 10_000_000

// Config says what to probe, and how. Zero values are the defaults.
type Config struct {
	// URL is the server's. With none, the probe runs an embedded server.
	URL string
	// Members is how many take part, from 2.
	Members int
	// Messages is how many are sent in all. The members take turns.
	Messages int
	// Input's lines, but for empty ones, are the messages. It excludes Messages.
	Input io.Reader
	// Fault, one of Faults, is put between the server and the second member.
	Fault string
	// Order is the room's order policy.
	Order samepage.Order
	// OutDir gets each member's transcript, as NAME.jsonl.
	OutDir string
	// Progress gets a line every few seconds, so none from a short run.
	Progress io.Writer
	// Warn, unless nil, is given each warning about the connection once, from any goroutine.
	Warn func(line string)
}

// Faults lists what Config.Fault may be.
var Faults = faultNames()

func faultNames() (names []string) {
	for _, kind := range fault.Kinds {
		names = append(names, string(kind))
	}
	return names
}

func (c Config) check() error {
	switch {
	case c.Members != 0 && (c.Members < 2 || c.Members > wire.MaxMembers):
		return fmt.Errorf("cannot probe with --members %d: it takes two to compare histories, and a room holds %d; give a number in between", c.Members, wire.MaxMembers)
	case c.Messages < 0 || c.Messages > maxMessages:
		return fmt.Errorf("cannot probe with --messages %d: give a number from 1 to %d", c.Messages, maxMessages)
	case c.Messages != 0 && c.Input != nil:
		return errors.New("--input sends one message for each line, so --messages cannot go with it; leave one out")
	case c.Fault != "" && !slices.Contains(Faults, c.Fault):
		return fmt.Errorf("unknown fault %q: use one of %s", c.Fault, strings.Join(Faults, ", "))
	}
	return samepage.Policy{Order: c.Order}.WithDefaults().Validate()
}

// texts returns the messages to send.
func (c Config) texts(ctx context.Context) ([]string, error) {
	if c.Input == nil {
		texts := make([]string, cmp.Or(c.Messages, DefaultMessages))
		for i := range texts {
			texts[i] = fmt.Sprintf("This is message %d.", i+1)
		}
		return texts, nil
	}
	var texts []string
	done := make(chan error, 1)
	go func() { // a read of a terminal or a pipe cannot be cancelled
		var err error
		texts, err = readLines(c.Input)
		done <- err
	}()
	select {
	case err := <-done:
		return texts, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func readLines(input io.Reader) (texts []string, err error) {
	for lines := textio.NewLines(input, samepage.MaxText); ; {
		switch line, err := lines.Next(); {
		case errors.Is(err, io.EOF) && len(texts) == 0:
			return nil, errors.New("the input is empty, or has only empty lines; give it one message a line")
		case errors.Is(err, io.EOF):
			return texts, nil
		case err != nil:
			return nil, fmt.Errorf("cannot read the input: %w", err)
		case line != "":
			texts = append(texts, line)
		}
	}
}

var firstNames = []string{"alice", "bob", "carol", "dave", "erin", "frank", "grace", "heidi"}

// memberName names the member at index i.
func memberName(i int) string {
	if i < len(firstNames) {
		return firstNames[i]
	}
	return fmt.Sprintf("member%d", i+1)
}
