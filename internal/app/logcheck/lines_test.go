package logcheck

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func files(t *testing.T, contents ...string) Config {
	cfg, dir := Config{patience: time.Nanosecond}, t.TempDir()
	for i, words := range contents {
		cfg.Sources = append(cfg.Sources, write(t, filepath.Join(dir, string(rune('a'+i))), words))
	}
	return cfg
}

func TestFiles(t *testing.T) {
	beats := strings.Repeat("beat ", 1000)
	for name, c := range map[string]struct{ files, want string }{
		"the same":                  {"1 2 3|1 2 3", "consistent 1-3 1-3"},
		"behind":                    {"1 2 3|1 2", "unconfirmed 1-3 1-2"},
		"one is empty":              {"1 2|", "unconfirmed 1-2 0-0"},
		"trimmed":                   {"3 4|1 2 3 4|2 3 4", "consistent 3-4 1-4 2-4"},
		"trimmed and ahead":         {"1 2|2 3", "unconfirmed 1-2 2-3"},
		"joined only by a third":    {"1 2 3|5 6|3 4 5 6", "unconfirmed 1-3 5-6 3-6"},
		"trimmed far":               {numbers(1, 40000) + "|" + numbers(39000, 40000), "consistent 1-40000 39000-40000"},
		"trimmed to a repeat":       {"x x " + numbers(1, 400) + "|x " + numbers(1, 400), "consistent 1-402 2-402"},
		"trimmed and replaced":      {"1 2 3 4 5|3 x 5", "forked replaced 4 a b"},
		"no last line ending":       {"1 22|1 22...", "consistent 1-2 1-2"},
		"a line half written":       {"1 22|1 2...", "unconfirmed 1-2 1-1"},
		"an open line that differs": {"1 22|1 3...", "forked replaced 2 a b"},
		"swapped":                   {"1 2 3 4|1 3 2 4", "forked swapped 2 a b"},
		"swapped at the start":      {"1 2|2 1", "forked swapped 1 a b"},
		"moved far":                 {numbers(1, 900) + "|" + numbers(2, 700) + "1 " + numbers(701, 900), "forked swapped 1 a b"},
		"missing":                   {"1 2 3|1 3", "forked missing 2 a b"},
		"a run missing":             {"1 5 6|1 2 3 4 5 6", "forked missing 2 a b"},
		"replaced":                  {"1 x 3|1 2 3|1 2 3", "forked replaced 2 b,c a"},
		"replaced at the start":     {"1 2 3|x 2 3", "forked replaced 1 a b"},
		"replaced by a repeat":      {"on off on off on|on on on off on", "forked replaced 2 a b"},
		"replaced among repeats":    {"beat beat beat " + beats + "|beat beat x " + beats, "forked replaced 3 a b"},
		"nothing in common":         {"1 2|x y", "forked replaced 1 a b"},
		"a lag beyond retention":    {"1 2 3|7 8", "unconfirmed 1-3 0-0"},
		"such a lag, and a fork":    {"1 2|6 7 8 9|6 8 7 9", "forked swapped 2 b c"},
		"trimmed, and a new start":  {numbers(1, 900) + "|x y " + numbers(502, 900), "forked replaced 500 a b"},
		"cut in a character":        {"1 café|1 caf\xc3...", "unconfirmed 1-2 1-1"},
		"three sides":               {"1 2|1 x|1 y", "forked replaced 2 a b c"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, files(t, strings.Split(c.files, "|")...), c.want) })
	}
}

func TestAnyEditIsFoundWhereItIsWhateverWasTrimmed(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 30 {
		size := 10 + random.IntN(5000)
		lines := strings.Fields(numbers(1, size))
		trimmed := random.IntN(2) * random.IntN(size-5)
		at := trimmed + 1 + random.IntN(size-trimmed-3)
		kind := []ForkKind{Swapped, Missing, Replaced}[random.IntN(3)]
		switch kind {
		case Swapped:
			lines[at], lines[at+1] = lines[at+1], lines[at]
		case Missing:
			lines = slices.Delete(lines, at, at+1)
		default:
			lines[at] = "x"
		}
		expect(t, files(t, numbers(1, size), strings.Join(lines[trimmed:], " ")), fmt.Sprintf("forked %s %d a b", kind, at+1))
	}
}

func TestEncodingsAndLineEndingsDoNotCount(t *testing.T) {
	cfg := files(t, "é 2")
	cfg.Sources, cfg.Stdin = append(cfg.Sources, "-"), strings.NewReader("\xff\xfe\xe9\x00\r\x00\n\x002\x00\r\x00\n\x00")
	expect(t, cfg, "consistent 1-2 1-2")
}

func TestStateHoldsLaterRunsToWhatItSaw(t *testing.T) {
	for name, c := range map[string]struct{ runs, want string }{
		"the first run":             {"1 2", "consistent 1-2"},
		"grown":                     {"1 2|1 2 3", "consistent 1-3"},
		"trimmed again and again":   {"1 2 3|2 3 4|4 5 6", "consistent 4-6"},
		"a line finished":           {"1 2...|1 22 3", "consistent 1-3"},
		"rewritten":                 {"1 2 3|1 x 3 4", "forked replaced 2 a --state"},
		"rewritten after trimming":  {numbers(1, 30000) + "|" + numbers(25000, 31000) + "|" + numbers(29000, 29998) + "x 30000", "forked replaced 29999 a --state"},
		"an open line rewritten":    {"1 2...|1 3...", "forked replaced 2 a --state"},
		"a line removed":            {"1 2 3|1 3", "forked missing 2 a --state"},
		"truncated":                 {"1 2 3|2", "forked rolled_back 3 --state a"},
		"cut in a line":             {"1 22|1 2...", "forked rolled_back 2 --state a"},
		"emptied":                   {"1 2|", "unconfirmed 0-0"},
		"emptied, then half back":   {"1 2||1", "forked rolled_back 2 --state a"},
		"rotated, then rewritten":   {"1 2|a b c|a x c", "forked replaced 4 a --state"},
		"all but the end rewritten": {numbers(1, 90000) + "|" + numbers(100001, 189000) + numbers(89001, 90000), "forked replaced 1 a --state"},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := files(t, "")
			cfg.State = cfg.Sources[0] + ".state"
			for words := range strings.SplitSeq(c.runs, "|") {
				must(run(t, cfg))
				write(t, cfg.Sources[0], words)
			}
			expect(t, cfg, c.want)
			expect(t, cfg, c.want)
		})
	}
}

func TestRetentionThatOutrunsTheStateIsNoFork(t *testing.T) {
	cfg := files(t, "1 2 3", "1 2 3")
	cfg.State = cfg.Sources[0] + ".state"
	expect(t, cfg, "consistent 1-3 1-3")
	write(t, cfg.Sources[0], "7 8 9")
	expect(t, cfg, "unconfirmed 0-0 1-3")
	write(t, cfg.Sources[1], "6 7 8 9")
	expect(t, cfg, "unconfirmed 5-7 4-7")
	expect(t, cfg, "consistent 5-7 4-7")
}

func TestLinesOlderThanTheStateAreNotCalledConsistent(t *testing.T) {
	cfg := files(t, "3 4", "3 4")
	cfg.State = cfg.Sources[0] + ".state"
	expect(t, cfg, "consistent 1-2 1-2")
	write(t, cfg.Sources[0], "1 2 3 4")
	expect(t, cfg, "consistent 1-2 1-2")
	write(t, cfg.Sources[1], "1 x 3 4")
	expect(t, cfg, "unconfirmed 1-2 1-2")
}

func TestAFollowedFileMayBeRotated(t *testing.T) {
	cfg := files(t, "1 2")
	cfg.patience = hasty
	f := follow(t, cfg)
	f.until("consistent 1-2")
	write(t, cfg.Sources[0], "")
	f.until("unconfirmed 0-0")
	write(t, cfg.Sources[0], "3 4 5")
	f.until("unconfirmed 3-5")
	f.until("consistent 3-5")
}

func TestAFollowedPipeMayTakeLongToReachTheOthersFront(t *testing.T) {
	for front, want := range map[string]string{"7 8 9": "consistent 1-3 1-3", "7 x 9": "forked replaced 2"} {
		cfg := files(t, front)
		reader, writer := io.Pipe()
		cfg.Sources, cfg.Stdin, cfg.patience = append(cfg.Sources, "-"), reader, hasty
		f := follow(t, cfg)
		must(io.WriteString(writer, "1\n2\n3\n"))
		for !strings.Contains(f.until("unconfirmed").Summary, "shares no line") {
		}
		must(io.WriteString(writer, "4\n5\n6\n7\n8\n9\n"))
		f.until(want)
		ok(t, writer.Close())
	}
}

func TestAFileTrimmedWhileItIsWaitedForIsNoFork(t *testing.T) {
	path := write(t, filepath.Join(t.TempDir(), "log"), "1 2")
	f := &file{path: path}
	for _, step := range []struct {
		words string
		moved bool
	}{{"1 2", false}, {"1 2 3", false}, {"2 3 4 5", true}} {
		write(t, path, step.words)
		if err := must(f.survey(t.Context()))[0].err; (err != nil) != step.moved {
			t.Fatalf("at %q: %v", step.words, err)
		}
	}
}

func TestStateTellsALaggingCopyFromOneThatTookAnothersPlace(t *testing.T) {
	cfg := files(t, "1 2 3", "1 2", "1 2")
	all := cfg.Sources
	cfg.State, cfg.Sources = all[0]+".state", all[:2]
	expect(t, cfg, "unconfirmed 1-3 1-2")
	cfg.Sources = all[1:2]
	expect(t, cfg, "unconfirmed 1-2")
	cfg.Sources = all[2:]
	expect(t, cfg, "forked rolled_back 3 --state c")
}

func TestALiveWriterIsWaitedFor(t *testing.T) {
	cfg := files(t, "", "1 2...")
	soon := time.Now().Add(stillAfter)
	ok(t, os.Chtimes(cfg.Sources[1], soon, soon))
	reader, writer := io.Pipe()
	cfg.Sources[0], cfg.Stdin, cfg.patience = "-", reader, time.Minute
	go func() {
		_, _ = io.WriteString(writer, "1\n22\n3\n")
		_ = writer.Close()
		write(t, cfg.Sources[1], "1 22 3")
	}()
	expect(t, cfg, "consistent 1-3 1-3")
}

func TestFollowAFileAndAPipe(t *testing.T) {
	cfg := files(t, "1 2")
	reader, writer := io.Pipe()
	defer func() { _ = writer.Close() }()
	cfg.Sources, cfg.Stdin, cfg.State, cfg.patience = append(cfg.Sources, "-"), reader, cfg.Sources[0]+".state", hasty
	f := follow(t, cfg)
	f.until("unconfirmed 1-2 0-0")
	must(io.WriteString(writer, "1\n2\n3\n4\n"))
	f.until("unconfirmed 1-2 1-4")
	write(t, cfg.Sources[0], "2 3 4")
	f.until("consistent 2-4 1-4")
	write(t, cfg.Sources[0], "2 x 4")
	f.until("forked replaced 3 stdin,--state a")
	f.stop()
	cfg.Sources = cfg.Sources[:1]
	expect(t, cfg, "forked replaced 3 a --state")
}

func TestBadInputGetsOneClearLine(t *testing.T) {
	cfg := files(t, "1", "1 "+strings.Repeat("x", 1<<20+1), "", "not a state file, but someone's notes")
	good, long, empty, notes := cfg.Sources[0], cfg.Sources[1], cfg.Sources[2], cfg.Sources[3]
	for want, sources := range map[string][]string{
		"b: line 2 is longer than the limit": {good, long},
		"is a single copy":                   {good},
		"every copy is empty":                {empty, empty},
		"check the path":                     {good, good + "x"},
		"is a directory":                     {good, t.TempDir()},
		"stdin can be read only once":        {"-", "-"},
		"dump both to lines":                 {good, "redis://127.0.0.1/key"},
		"unknown kind of source":             {"kafka://me:hunter2@127.0.0.1/topic"},
		"lacks the host or the stream":       {"redis://:hunter2@127.0.0.1"},
		"percent-encode":                     {"redis://me:12/hunter2@127.0.0.1/key"},
		"only ?db=NUMBER":                    {"redis://127.0.0.1/key?password=hunter2"},
		"not a subject":                      {"nats://127.0.0.1/orders.new"},
	} {
		if line := refused(t, Config{Sources: sources}, want); strings.Contains(line, "hunter2") {
			t.Errorf("the password is in %q", line)
		}
	}

	state := good + ".state"
	expect(t, Config{Sources: []string{good}, State: state}, "consistent 1-1")
	refused(t, Config{Sources: []string{good}, State: notes}, "not a state file")
	refused(t, Config{Sources: []string{"redis://127.0.0.1/key"}, State: state}, "remembers another log")
	saved := must(os.ReadFile(state))
	for i := len(stateHeading); i < len(saved); i++ {
		bent := bytes.Clone(saved)
		bent[i] ^= 1
		ok(t, os.WriteFile(state, bent, 0o600))
		refused(t, Config{Sources: []string{good}, State: state}, "damaged")
	}
}

func TestRecordsStayTextOnATerminalAndAPage(t *testing.T) {
	r := expect(t, files(t, "1 <script>\x1b[2J 3", "1 2 3"), "forked replaced 2 a b")
	var text, page bytes.Buffer
	ok(t, r.WriteText(&text))
	ok(t, r.WriteHTML(&page))
	if !strings.Contains(text.String(), `<script>\x1b[2J`) || !strings.Contains(page.String(), `&lt;script&gt;\x1b[2J`) {
		t.Fatal(text.String(), page.String())
	}
	if card := fmt.Sprint(r.card(nil)); strings.Contains(card, "script") {
		t.Fatalf("the live page shows a record: %s", card)
	}
}
