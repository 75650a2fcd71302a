package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/audit"
)

type auditCommand struct {
	Files          []string `arg:"" name:"file" sep:"none" help:"Transcripts, evidence files, directories of them, or - for stdin."`
	JSON           bool     `help:"Print one JSON object."`
	HTML           string   `placeholder:"FILE" help:"Also write the report as one self-contained page."`
	EverySignature bool     `help:"Check every signature, even those that a later claim covers."`
	WholeHistory   bool     `help:"Exit 1 for a fork that the room has recovered from, too."`
	ExpectRoom     string   `placeholder:"FINGERPRINT" help:"Fail unless the room has this fingerprint or UUID."`
	Expect         []string `placeholder:"NAME=FINGERPRINT" sep:"none" help:"Fail unless this member's key has this fingerprint. May be repeated."`
}

func (c *auditCommand) options() (audit.Options, error) {
	opts := audit.Options{EverySignature: c.EverySignature, WholeHistory: c.WholeHistory, ExpectRoom: c.ExpectRoom, ExpectMembers: map[string]string{}, HTML: c.HTML != ""}
	for _, pair := range c.Expect {
		at := strings.LastIndex(pair, "=") // a name may hold one too
		if at < 1 || at == len(pair)-1 {
			return opts, fmt.Errorf("--expect %s: write NAME=FINGERPRINT, as `samepage status` shows them", pair)
		}
		if _, repeated := opts.ExpectMembers[pair[:at]]; repeated {
			return opts, fmt.Errorf("--expect names %q twice; give each member once", pair[:at])
		}
		opts.ExpectMembers[pair[:at]] = pair[at+1:]
	}
	return opts, nil
}

func (c *auditCommand) runLocal(ctx context.Context, con *console, _ globals) error {
	opts, err := c.options()
	if err != nil {
		return err
	}
	if namesTranscript(c.HTML) { // as in `audit --html *.jsonl`
		return fmt.Errorf("--html would overwrite the transcript %s; give the page a name of its own, such as report.html", c.HTML)
	}
	paths, err := expandDirs(c.Files)
	if err != nil {
		return err
	}
	var inputs []audit.Input
	for i, path := range paths {
		switch {
		case path == "-" && slices.Contains(paths[:i], "-"):
			return errors.New("stdin can be read only once; save the other transcript to a file")
		case sameFile(path, c.HTML):
			return fmt.Errorf("--html would overwrite the input %s; give the page another name", path)
		}
		f, err := openInput(path, con.In)
		if err != nil {
			return err
		}
		defer func() { _ = f.Close() }()
		inputs = append(inputs, audit.Input{Name: cmp.Or(unless(path == "-", path), "stdin"), Reader: f})
	}
	report, err := audit.Run(ctx, inputs, opts)
	if err != nil {
		return err
	}
	report.Summary = advise(report.Summary)
	if report.Invalid != nil {
		report.Invalid.Reason = advise(report.Invalid.Reason)
	}
	if c.JSON {
		err = writeJSON(con.out, report)
	} else {
		err = con.printReport(report.Verdict, report.WriteText)
	}
	if err == nil && c.HTML != "" {
		if err = writePage(c.HTML, report); err != nil {
			err = fmt.Errorf("cannot write the page (%w); give --html another path", err)
		}
	}
	if err != nil {
		return err
	}
	return byVerdict(report.Verdict)
}

func namesTranscript(path string) bool {
	return strings.HasSuffix(strings.TrimSuffix(strings.ToLower(path), ".gz"), ".jsonl")
}

// expandDirs replaces each directory by the transcripts and evidence in it. No
// file that could be one is passed over, since it might be the one that differs.
func expandDirs(paths []string) ([]string, error) {
	var files []string
	for _, path := range paths {
		if info, err := os.Stat(path); path == "-" || err != nil || !info.IsDir() {
			files = append(files, path) // opening it will say what is wrong
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, fmt.Errorf("cannot %w; check its permissions", err)
		}
		before := len(files)
		for _, entry := range entries {
			name := strings.TrimSuffix(strings.ToLower(entry.Name()), ".gz")
			if !entry.IsDir() && !strings.HasPrefix(name, ".") && slices.Contains([]string{".jsonl", ".ndjson", ".json"}, filepath.Ext(name)) {
				files = append(files, filepath.Join(path, entry.Name()))
			}
		}
		if len(files) == before {
			return nil, fmt.Errorf("the directory %s holds no .jsonl or .json file; put each member's `samepage export` there as NAME.jsonl, or name the files", path)
		}
	}
	return files, nil
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

func writePage(path string, report *audit.Report) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	w := bufio.NewWriter(f)
	return cmp.Or(report.WriteHTML(w), w.Flush(), f.Close())
}
