package samepage

import (
	"cmp"
	"compress/gzip"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/claimnote"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/disk"
)

// ErrNoEvidence is what WriteEvidence returns if this member holds no proof of
// a fork, nor of a member's double signing.
var ErrNoEvidence = errors.New("there is no evidence: this member has seen no two signed statements that conflict; to test the server, compare claims with another member")

// ExportOptions says what a transcript holds.
type ExportOptions struct {
	// Reveal adds the text of every stored message, with the salt by which an
	// auditor checks it against its signed packet. It adds no key.
	Reveal bool
}

// history is what a transcript is made from, as of one moment.
type history struct {
	header transcript.Header
	kv     journal.KV
	at     journal.Cursor
	signer ed25519.PrivateKey
}

// history runs on the loop.
func (r *Room) history(reveal bool) history {
	kv, at := r.node.Journal()
	return history{transcript.Header{Room: r.id, Member: r.node.Name, Reveal: reveal}, kv, at, r.node.Signer()}
}

func (h *history) write(ctx context.Context, w io.Writer) error {
	t := transcript.NewWriter(w, h.header)
	for record, err := range journal.Records(h.kv, h.at.First, h.at.Last, 0) {
		if err = cmp.Or(err, context.Cause(ctx)); err != nil {
			return err
		}
		if err := t.Write(record); err != nil {
			return err
		}
	}
	return t.Close(h.signer)
}

// Export writes a signed transcript of all that this member has stored, for
// package audit. It needs no server, and the room goes on meanwhile.
func (r *Room) Export(ctx context.Context, w io.Writer, opts ExportOptions) error {
	var h history
	err := r.await(ctx, func() error {
		if r.node.View().Self == 0 && !r.node.View().Observer() {
			return fmt.Errorf("%w: the room does not know its key, so nobody could verify a transcript; finish joining first", ErrNotMember)
		}
		h = r.history(opts.Reveal)
		return nil
	})
	if err != nil {
		return err
	}
	return h.write(ctx, w)
}

// WriteEvidence writes a small file that package audit verifies alone. It proves
// the present fork; failing that, a member's double signing; failing that, the
// last fork that the room recovered from.
func (r *Room) WriteEvidence(ctx context.Context, w io.Writer) error {
	var h history
	var e chain.Evidence
	err := r.await(ctx, func() error {
		found := r.node.Evidence()
		if found == nil {
			return ErrNoEvidence
		}
		h, e = r.history(false), *found
		return nil
	})
	if err == nil {
		e, err = node.Sharpen(h.kv, h.at, e)
	}
	if err != nil {
		return err
	}
	return transcript.WriteEvidence(w, e)
}

// Claim returns this member's claim as a C2SP signed note of a few lines. Pass
// it to another member by any way but the server, for [Room.Compare].
func (r *Room) Claim(ctx context.Context) (note string, err error) {
	err = r.await(ctx, func() error {
		s, err := r.node.Claim()
		if err == nil {
			note, err = claimnote.Format(s, r.node.View().Owner)
		}
		return err
	})
	return note, err
}

// Comparison is how another member's claim stands to our chain.
type Comparison struct {
	// Verdict is consistent if that member vouches for all that we hold, forked
	// if it contradicts us, "invalid" if the note is damaged or not a member's,
	// and otherwise unconfirmed.
	Verdict Verdict `json:"verdict"`
	Member  string  `json:"member"` // who signed it, unless it is invalid
	// Position is the length of its chain or, for a fork, the first position
	// known to differ.
	Position Position `json:"position"`
	Detail   string   `json:"detail"` // why, and what to do next
}

// Compare checks another member's [Room.Claim]. The note may be quoted, wrapped
// or surrounded by other text. One that contradicts our chain halts the room
// like any other fork. Call Sync first, to compare with the latest.
func (r *Room) Compare(ctx context.Context, note io.Reader) (c Comparison, err error) {
	parsed, err := claimnote.Read(note)
	if errors.Is(err, claimnote.ErrDamaged) {
		return Comparison{Verdict: chain.Invalid, Detail: err.Error()}, nil
	} else if err != nil {
		return c, fmt.Errorf("cannot read the claim: %w", err)
	}
	err = r.change(ctx, func(now time.Time) error {
		v := r.node.ViewOf(&parsed.Statement.Header)
		finding, err := parsed.Judge(v, v != r.node.View(), func(s wire.Statement) { r.node.Witness(now, s) })
		c = Comparison(finding)
		return err
	})
	return c, err
}

// Pruned is what [Room.Prune] did.
type Pruned struct {
	// Archive is the path of the transcript of all that the store held before.
	Archive string `json:"archive"`
	// Position is the checkpoint, or 0 if there was nothing to prune.
	Position Position `json:"position"`
	// BytesBefore and BytesAfter are the sizes of the room's file.
	BytesBefore int64 `json:"bytes_before"`
	BytesAfter  int64 `json:"bytes_after"`
}

// Prune drops the history up to the last checkpoint that every member has acked.
// It first writes all of the history, with its texts, as a gzipped transcript in
// the directory "archive" under Options.Dir. It needs no server.
func (r *Room) Prune(ctx context.Context) (p Pruned, err error) {
	var h history
	var pruner *node.Pruner
	err = r.await(ctx, func() (err error) {
		h = r.history(true)
		pruner, err = r.node.Pruner()
		return err
	})
	if err != nil {
		return p, err
	}
	if p.BytesBefore, err = r.fileSize(); err != nil {
		return p, err
	}
	p.BytesAfter = p.BytesBefore
	checkpoint, err := pruner.Checkpoint()
	if err != nil || checkpoint.Seq == 0 {
		return p, err
	}
	name := fmt.Sprintf("%s-%.8s-%d-%d.jsonl.gz", r.id, wire.PublicKey(h.signer).Fingerprint(), h.at.First, h.at.Last)
	archive := filepath.Join(filepath.Dir(r.store.Path()), "archive", name)
	if err := h.archive(ctx, archive); err != nil {
		return p, fmt.Errorf("cannot write the archive, so nothing was pruned: %w", err)
	}
	if err := r.await(ctx, func() error { return r.node.Prune(checkpoint) }); err != nil {
		return p, err
	}
	p.Archive, p.Position = archive, checkpoint.Position
	p.BytesAfter, err = r.fileSize()
	return p, err
}

func (r *Room) fileSize() (int64, error) {
	info, err := os.Stat(r.store.Path())
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// archive writes a gzipped transcript, which appears whole and on disk, or not
// at all.
func (h *history) archive(ctx context.Context, path string) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(dir, ".partial*") // mode 0600
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }()
	z, _ := gzip.NewWriterLevel(f, gzip.BestSpeed) // the level is valid
	if err := cmp.Or(h.write(ctx, z), z.Close(), f.Sync(), f.Close()); err != nil {
		return err
	}
	return cmp.Or(os.Rename(f.Name(), path), disk.SyncDir(dir), disk.SyncDir(filepath.Dir(dir)))
}
