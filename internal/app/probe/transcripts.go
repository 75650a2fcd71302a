package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
)

const transcriptSuffix = ".jsonl"

func unwritable(dir string, err error) error {
	return fmt.Errorf("cannot write transcripts in %s (%w); give --out a directory that you can write to", dir, err)
}

// prepareOut finds a bad directory before the run, rather than after it.
func prepareOut(dir string) error {
	var trial *os.File
	err := os.MkdirAll(dir, 0o755)
	if err == nil {
		trial, err = os.CreateTemp(dir, ".trial")
	}
	if err == nil {
		err = cmp.Or(trial.Close(), os.Remove(trial.Name()))
	}
	if err != nil {
		return unwritable(dir, err)
	}
	return nil
}

// writeFile writes a file whole or not at all.
func writeFile(path string, write func(io.Writer) error) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".partial")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }() // it is gone if all went well
	if err := cmp.Or(write(f), f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

// export writes each member's transcript in dir, and returns their paths.
func (c *crew) export(ctx context.Context, dir string) ([]string, error) {
	members := c.joined()
	paths := make([]string, len(members))
	for i, m := range members {
		paths[i] = filepath.Join(dir, m.name+transcriptSuffix)
		if err := writeFile(paths[i], func(w io.Writer) error { return m.Export(ctx, w, samepage.ExportOptions{}) }); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

func auditFiles(ctx context.Context, paths []string, opts audit.Options) (*audit.Report, error) {
	var inputs []audit.Input
	for _, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = f.Close() }()
		inputs = append(inputs, audit.Input{Name: filepath.Base(path), Reader: f})
	}
	return audit.Run(ctx, inputs, opts)
}

// audit has the members' transcripts checked against each other, and against
// what the members found for themselves.
func (r *run) audit(ctx context.Context, statuses []samepage.Status) error {
	dir := cmp.Or(r.OutDir, r.dir)
	r.showProgress("auditing", len(statuses), 0)
	paths, err := r.export(ctx, dir)
	if err != nil {
		return unwritable(dir, err)
	}
	if r.OutDir != "" {
		r.result.Transcripts = paths
		r.warnOfOthers()
	}
	report, err := auditFiles(ctx, paths, audit.Options{})
	switch {
	case err != nil:
		return fmt.Errorf("cannot audit the members' transcripts: %w", err)
	case report.Verdict == chain.Forked:
		r.result.Verdict, r.result.Unacked = samepage.Forked, nil
		return r.describeFork(report.Fork, statuses)
	case report.Verdict == chain.Invalid || r.result.Verdict == samepage.Forked:
		return fmt.Errorf("the members found the room %s, but their transcripts are %s (%s); please report this as a bug", r.result.Verdict, report.Verdict, report.Summary)
	case report.Verdict == chain.Unconfirmed:
		r.result.Verdict = samepage.Unconfirmed
		r.tell("An audit of their transcripts found that %s.", strings.TrimSuffix(report.Summary, "."))
	case r.result.Verdict == samepage.Consistent:
		r.tell("They compared signed claims directly, and an audit of their transcripts agreed.")
	}
	return nil
}

// warnOfOthers notes transcripts that an earlier run left beside ours.
func (r *run) warnOfOthers() {
	entries, _ := os.ReadDir(r.OutDir) // we have just written to it
	for _, entry := range entries {
		if path := filepath.Join(r.OutDir, entry.Name()); strings.HasSuffix(path, transcriptSuffix) && !slices.Contains(r.result.Transcripts, path) {
			r.result.Warnings = append(r.result.Warnings, fmt.Sprintf("%s is not from this run, so leave it out of the audit", path))
		}
	}
}

// plain names packets as the rest of the story does.
var plain = strings.NewReplacer("pI ", "proposal ", "pF ", "commit ")

func (r *run) describeFork(found *audit.Fork, statuses []samepage.Status) error {
	if found == nil || len(found.Sides) < 2 {
		return errors.New("the audit found a fork, but not its two sides; please report this as a bug")
	}
	fork := &Fork{Position: found.Position, Kind: found.Kind, Explanation: plain.Replace(found.Explanation), NoticedBy: []string{}, OutOfBand: r.outOfBand}
	for _, side := range found.Sides {
		fork.Sides = append(fork.Sides, Side{slices.Sorted(slices.Values(side.Members)), plain.Replace(side.Packet)})
	}
	fork.Between = []string{fork.Sides[0].Members[0], fork.Sides[1].Members[0]}
	slices.Sort(fork.Between)
	for _, s := range statuses {
		if isForked(s) {
			fork.NoticedBy = append(fork.NoticedBy, s.Name)
		}
	}
	switch r.result.Fork = fork; {
	case len(fork.NoticedBy) == 0:
		r.tell("No member noticed anything, but an audit of their transcripts did.")
	case fork.OutOfBand:
		r.tell("Nobody had noticed anything through the server, so they compared signed claims directly. The claims conflicted, and %s halted.", list(fork.NoticedBy))
	default:
		r.tell("Every packet carries a signed claim about the history so far. Two claims conflicted, and %s halted.", list(fork.NoticedBy))
	}
	return nil
}
