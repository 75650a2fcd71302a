// Command bench measures samepage and its baselines side by side. It prints the
// table of docs/performance.md to stdout, and each row's method to stderr. It
// exits with 1 if a target is missed, and with 2 if a row fails. Run it in the
// checkout, on an idle Linux or macOS machine:
//
//	go run ./internal/testing/bench
//	go run ./internal/testing/bench -rows catchup,echo -scale 0.1 -cpuprofile /tmp/profiles
//
// Stores go under TMPDIR, so that should be on the disk of interest. At full
// scale the traffic row holds a thousand members in memory, which takes gigabytes.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"slices"
	"strings"
	"syscall"
	"time"
)

// messageSize is the length in bytes of every message's text.
const messageSize = 300

var text = strings.Repeat("same page ", messageSize/10)

// row is a group of measurements that share their set-up.
type row struct {
	name    string
	measure func(*bench)
}

var rows = []row{
	{"audit", (*bench).audit},
	{"catchup", (*bench).catchUp},
	{"repair", (*bench).repair},
	{"echo", (*bench).echo},
	{"send", (*bench).send},
	{"join", (*bench).join},
	{"mls", (*bench).mls},
	{"crowd", (*bench).crowd},
	{"confirm", (*bench).confirm},
	{"visitors", (*bench).visitors},
	{"probe", (*bench).probe},
	{"probe100", (*bench).bigProbe},
	{"watch", (*bench).watch},
	{"traffic", (*bench).traffic},
	{"idle", (*bench).idle},
	{"check", (*bench).checkLogs},
}

func rowNames() (names []string) {
	for _, r := range rows {
		names = append(names, r.name)
	}
	return names
}

// bench is one run of the command.
type bench struct {
	ctx      context.Context
	scale    float64
	profiles string // a directory, or ""
	released string // a commit, or ""
	progress io.Writer
	root     string // all temporary files
	dir      string // the present row's
	binary   string // the command, once built
	cleanups []func()
	report
}

func main() {
	launchIfAsked()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		if errors.Is(err, errMissed) {
			os.Exit(1)
		}
		os.Exit(2)
	}
}

var errMissed = errors.New("missed the target")

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (err error) {
	b := &bench{ctx: ctx, progress: stderr}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(stderr)
	picked := flags.String("rows", strings.Join(rowNames(), ","), "the `names` of the rows to measure")
	flags.Float64Var(&b.scale, "scale", 1, "shrink every size by this `factor`; targets are for 1")
	flags.StringVar(&b.profiles, "cpuprofile", "", "write profiles of the measured work to this `directory`")
	flags.StringVar(&b.released, "released", releasedCommit, "compare with this `commit`, or with none if it is empty")
	if err := flags.Parse(args); err != nil {
		return err
	}
	names := strings.Split(*picked, ",")
	for _, name := range append(names, flags.Args()...) {
		if !slices.Contains(rowNames(), name) || flags.NArg() > 0 {
			return fmt.Errorf("give -rows a list from %s", strings.Join(rowNames(), ","))
		}
	}
	if !(b.scale > 0 && b.scale <= 1) {
		return errors.New("-scale must be above 0, and 1 at most")
	}
	if b.root, err = os.MkdirTemp("", "samepage-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.root)) }()

	began := time.Now()
	for _, r := range rows {
		if slices.Contains(names, r.name) && ctx.Err() == nil {
			err = errors.Join(err, b.runRow(r)) // the other rows are still worth having
		}
	}
	_, unwritten := fmt.Fprintf(stdout, "From %s on %s/%s with %d cores, at scale %g, in %s.\n\n%s", runtime.Version(), runtime.GOOS, runtime.GOARCH,
		runtime.GOMAXPROCS(0), b.scale, time.Since(began).Round(time.Second), b.table())
	if err = errors.Join(err, unwritten, ctx.Err()); err == nil && b.scale == 1 && len(b.missed) > 0 {
		return fmt.Errorf("%w:\n  %s", errMissed, strings.Join(b.missed, "\n  "))
	}
	return err
}

// failure is what check panics with. A row is a script in which any error ends
// the row, as in a test.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// require ends the row unless the work that it timed was really done.
func require(ok bool, format string, args ...any) {
	if !ok {
		check(fmt.Errorf(format, args...))
	}
}

// try returns the error that ended fn, if one did.
func try(fn func()) (err error) {
	defer func() {
		switch p := recover().(type) {
		case nil:
		case failure:
			err = p.error
		default:
			panic(p)
		}
	}()
	fn()
	return nil
}

func (b *bench) runRow(r row) error {
	began := time.Now()
	_, _ = fmt.Fprintf(b.progress, "%s... ", r.name)
	b.dir = filepath.Join(b.root, r.name)
	defer func() {
		for _, cleanup := range slices.Backward(b.cleanups) {
			cleanup()
		}
		b.cleanups = nil
		_ = os.RemoveAll(b.dir) // run reports what is left
		debug.FreeOSMemory()
		_, _ = fmt.Fprintln(b.progress, time.Since(began).Round(100*time.Millisecond))
		for _, remark := range b.remarks {
			_, _ = fmt.Fprintln(b.progress, remark)
		}
		b.remarks = nil
	}()
	if err := try(func() { check(os.Mkdir(b.dir, 0o700)); r.measure(b) }); err != nil {
		return fmt.Errorf("%s: %w", r.name, err)
	}
	return nil
}

// atEnd has fn run when the row is over.
func (b *bench) atEnd(fn func()) { b.cleanups = append(b.cleanups, fn) }

func (b *bench) closeAtEnd(c io.Closer) { b.atEnd(func() { _ = c.Close() }) }

// newDir makes a directory that lasts as long as the row.
func (b *bench) newDir() string { return must(os.MkdirTemp(b.dir, "")) }

// size scales a full size down, but not below least.
func (b *bench) size(full, least int) int { return max(int(float64(full)*b.scale), least) }

// profile runs fn, under the CPU profiler if that was asked for. Each call adds
// a file NAME-*.pprof, and `go tool pprof` merges as many as it is given.
func (b *bench) profile(name string, fn func()) {
	if b.profiles != "" {
		check(os.MkdirAll(b.profiles, 0o755))
		f := must(os.CreateTemp(b.profiles, name+"-*.pprof"))
		defer func() { check(f.Close()) }()
		check(pprof.StartCPUProfile(f))
		defer pprof.StopCPUProfile()
	}
	fn()
}

// await polls until done. It is for set-up, never for what is timed.
func (b *bench) await(what string, done func() bool) {
	for limit := time.Now().Add(5 * time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		check(b.ctx.Err())
		require(time.Now().Before(limit), "gave up waiting for %s", what)
	}
}
