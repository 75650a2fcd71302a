package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

const (
	// Input is read ahead by up to readAhead pieces of about pieceBytes each.
	pieceBytes = 256 << 10
	readAhead  = 32
	// lineCost is what a line takes beyond its text, so that short ones count too.
	lineCost = 64
	// safeLength is a message that every server takes.
	safeLength = 2 << 10
	// ackedAtOnce is how many messages get one timeout to be acked in.
	ackedAtOnce = 1024
)

type sendCommand struct {
	Text string `arg:"" optional:"" help:"The message, or - to send each line of stdin."`
	File string `placeholder:"FILE" help:"Send this file, or stdin with -, as one message, byte for byte."`
	Wait bool   `help:"Return only once every member has acked; exit 3 at the room's timeout."`
}

func (c *sendCommand) Validate() error {
	switch {
	case c.Text == "" && c.File == "":
		return errors.New("there is nothing to send: give the text, or - to read stdin")
	case c.Text != "" && c.File != "":
		return errors.New("give either a text or --file")
	case !utf8.ValidString(c.Text):
		return errors.New("a message must be UTF-8 text; convert it, or send its bytes with --file")
	}
	return nil
}

// prepare hands the file on as input.
func (c *sendCommand) prepare(stdin io.Reader) (io.Reader, error) {
	if c.File == "" {
		return stdin, nil
	}
	input, err := openInput(c.File, stdin)
	if err != nil {
		return nil, err
	}
	defer func() { _ = input.Close() }()
	data, err := io.ReadAll(io.LimitReader(input, samepage.MaxText+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot read the message: %w", err)
	case len(data) == 0:
		return nil, errors.New("there is nothing to send: --file is empty")
	case len(data) > samepage.MaxText:
		return nil, fmt.Errorf("--file is longer than the limit of %d bytes; split it", samepage.MaxText)
	}
	return bytes.NewReader(data), nil
}

func (c *sendCommand) runRoom(ctx context.Context, con *console, m *member) error {
	status, err := m.online(ctx)
	if err != nil {
		return err
	}
	s := sender{member: m, wait: c.Wait, longest: safeLength}
	if err := c.deliver(ctx, con, &s); err != nil {
		return err
	}
	if c.Wait {
		return s.awaitAcks(ctx, status.Policy.Timeout)
	}
	if now, err := m.room.Status(ctx); err == nil { // the messages are sent, whatever fails now
		warnOfWaiting(con, now)
	}
	return nil
}

func (c *sendCommand) deliver(ctx context.Context, con *console, s *sender) error {
	switch {
	case c.File != "":
		data, err := io.ReadAll(con.In)
		if err != nil {
			return err
		}
		return s.send(ctx, []string{string(data)})
	case c.Text == "-":
		err := s.sendLines(ctx, con.In)
		return stoppedAfter(err, s.sent)
	}
	return s.send(ctx, []string{c.Text})
}

// stoppedAfter adds to an error how many messages went before it.
func stoppedAfter(err error, sent int) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("sent %s, then stopped: %w", textio.Count(sent, "message"), err)
}

type sender struct {
	*member
	wait    bool
	longest int // the server has taken a message this long
	sent    int
	seqs    []samepage.Seq // of those sent, if we are to wait
}

// piece is some lines of input, and what ended the input after them, if anything.
type piece struct {
	lines []string
	err   error
}

func readPieces(ctx context.Context, in io.Reader, pieces chan<- piece) {
	lines := textio.NewLines(in, samepage.MaxText)
	for p := (piece{}); p.err == nil; {
		p = piece{}
		for size := 0; p.err == nil && (size == 0 || size < pieceBytes && lines.Ready()); {
			var line string
			if line, p.err = lines.Next(); line != "" {
				p.lines, size = append(p.lines, line), size+len(line)+lineCost
			}
		}
		select {
		case pieces <- p:
		case <-ctx.Done():
			return
		}
	}
}

// sendLines sends whatever has been read while the last batch was in flight: a
// typed line at once, and a file in batches of megabytes.
func (s *sender) sendLines(ctx context.Context, in io.Reader) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	pieces := make(chan piece, readAhead)
	go readPieces(ctx, in, pieces)
	for {
		var batch piece
		select {
		case batch = <-pieces:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		for range len(pieces) {
			next := <-pieces
			batch = piece{append(batch.lines, next.lines...), next.err}
		}
		if err := s.send(ctx, batch.lines); err != nil {
			return err
		}
		if errors.Is(batch.err, io.EOF) {
			return nil
		} else if batch.err != nil {
			return batch.err
		}
	}
}

// send sends texts in order. Room.Send refuses a whole batch for one text that
// is too long for the server, so any that might be goes alone.
func (s *sender) send(ctx context.Context, texts []string) error {
	for len(texts) > 0 {
		n := slices.IndexFunc(texts, func(text string) bool { return len(text) > s.longest })
		if n < 0 {
			n = len(texts)
		} else if n == 0 {
			n, s.longest = 1, len(texts[0])
		}
		status, err := s.room.Status(ctx)
		if err != nil {
			return err
		}
		err = s.within(ctx, patience(status), status, func(ctx context.Context) error {
			seqs, err := s.room.Send(ctx, texts[:n]...)
			if s.sent += len(seqs); s.wait {
				s.seqs = append(s.seqs, seqs...)
			}
			return err
		})
		if err != nil {
			return err
		}
		texts = texts[n:]
	}
	return nil
}

// awaitAcks starts the timeout afresh whenever a stretch of messages is acked.
func (s *sender) awaitAcks(ctx context.Context, timeout time.Duration) error {
	for seqs := range slices.Chunk(s.seqs, ackedAtOnce) {
		ctx, cancel := s.gauge.withTimeout(ctx, timeout)
		err := s.room.WaitAcked(ctx, seqs...)
		cancel()
		if err != nil {
			return err
		}
	}
	return nil
}
