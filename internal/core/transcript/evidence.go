package transcript

import (
	"io"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/evidencefile"
)

// Meaning says in words what a proof shows, and what it does not.
func Meaning(proof chain.Proof) (proves, doesNot string) { return evidencefile.Meaning(proof) }

// WriteEvidence writes an evidence file.
func WriteEvidence(w io.Writer, e chain.Evidence) error { return evidencefile.Write(w, e) }

func parseEvidence(number int, content []byte) (*chain.Evidence, error) {
	e, err := evidencefile.Parse(content)
	if err != nil {
		return nil, Damaged(number, "%v", err)
	}
	return e, nil
}
