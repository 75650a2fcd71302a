package probe

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/samepage-go/samepage"
)

func prepareOut(string) error { return errors.New("transcripts cannot be exported yet") }

func globOf(files []string) string { return filepath.Join(filepath.Dir(files[0]), "*.jsonl") }

func (r *run) audit(_ context.Context, statuses []samepage.Status) error {
	for _, s := range statuses {
		for _, a := range s.Alerts {
			if a.Type == samepage.AlertFork && (r.result.Fork == nil || a.Position < r.result.Fork.Position) {
				r.result.Fork = &Fork{Position: a.Position, Between: []string{s.Name, a.Member}}
			}
		}
	}
	return nil
}
