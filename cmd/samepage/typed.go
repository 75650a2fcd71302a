package main

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/samepage-go/samepage"
)

// This file takes command lines as people type and paste them.

// rawString keeps an argument's bytes. Kong's own mapper would turn broken UTF-8
// into replacement characters, and so alter a message or a path in silence.
func rawString(ctx *kong.DecodeContext, target reflect.Value) error {
	token, err := ctx.Scan.PopValue("text")
	if err == nil {
		target.SetString(fmt.Sprint(token.Value))
	}
	return err
}

// typedDuration reads every flag that is a time.Duration.
func typedDuration(ctx *kong.DecodeContext, target reflect.Value) error {
	token, err := ctx.Scan.PopValue("duration")
	if err != nil {
		return err
	}
	d, err := parseDuration(fmt.Sprint(token.Value))
	target.SetInt(int64(d))
	return err
}

var durationUnits = map[time.Duration][]string{
	time.Millisecond:   {"ms", "msec", "millisecond", "milliseconds"},
	time.Second:        {"s", "sec", "secs", "second", "seconds"},
	time.Minute:        {"m", "min", "mins", "minute", "minutes"},
	time.Hour:          {"h", "hr", "hrs", "hour", "hours"},
	24 * time.Hour:     {"d", "day", "days"},
	7 * 24 * time.Hour: {"w", "wk", "week", "weeks"},
}

// parseDuration takes Go's durations, and also days, weeks and spelled-out
// units, as in "7d" or "1 hour 30 min".
func parseDuration(text string) (time.Duration, error) {
	if d, err := time.ParseDuration(text); err == nil {
		return d, nil
	}
	const number = `(\d+(?:\.\d+)?|\.\d+)`
	rest := strings.TrimSpace(text)
	if regexp.MustCompile(`^` + number + `$`).MatchString(rest) {
		return 0, fmt.Errorf("%[1]s needs a unit: write %[1]ss for seconds, %[1]sm for minutes, %[1]sh for hours or %[1]sd for days", rest)
	}
	term := regexp.MustCompile(`^` + number + `\s*([a-zA-Z]+)\s*`)
	var total time.Duration
	for {
		found := term.FindStringSubmatch(rest)
		if found == nil || durationUnit(found[2]) == 0 {
			return 0, fmt.Errorf("%q is not a duration; write one like 200ms, 30s, 5m, 1h30m, 7d or 2w", text)
		}
		count, _ := strconv.ParseFloat(found[1], 64) // too many digits give infinity
		length := math.Round(count * float64(durationUnit(found[2])))
		if length >= float64(math.MaxInt64-total) {
			return 0, fmt.Errorf("%q is too long; the limit is 290 years", text)
		}
		total, rest = total+time.Duration(length), rest[len(found[0]):]
		if rest == "" {
			return total, nil
		}
	}
}

// durationUnit returns 0 for a name that is no unit.
func durationUnit(name string) time.Duration {
	for unit, spellings := range durationUnits {
		if name != "M" && slices.Contains(spellings, strings.ToLower(name)) { // M may mean months
			return unit
		}
	}
	return 0
}

// usageError turns the parser's error into one that says what to type.
func usageError(err error, app *kong.Application, args []string) error {
	text, help := err.Error(), "samepage --help"
	commands := app.Children
	if parseErr, ok := errors.AsType[*kong.ParseError](err); ok && parseErr.Context != nil && parseErr.Context.Selected() != nil {
		selected := parseErr.Context.Selected()
		commands, help = []*kong.Node{selected}, "samepage "+selected.Name+" --help"
		if selected.Name == "send" && (strings.HasPrefix(text, "unexpected argument") || strings.HasPrefix(text, "unknown flag")) {
			text += "; put the text in quotes, and after -- if it begins with a dash"
		}
	} else if strings.HasPrefix(text, "expected one of") {
		text = "no command given"
	}
	if typed, flag := misspeltFlag(args, append(slices.Clip(commands), app.Node)); flag != "" {
		text = fmt.Sprintf("%s is spelled --%s, with two hyphens", typed, flag)
	}
	text = regexp.MustCompile(`: expected .* but got "EOL".*`).ReplaceAllString(strings.TrimSuffix(text, "?"), " needs a value")
	// A misplaced argument may be a secret.
	text = regexp.MustCompile(`(samepage\d-)\S+|(://)\S+@`).ReplaceAllString(text, "$1$2...")
	return fmt.Errorf("%s; see `%s`", text, help)
}

// misspeltFlag finds a flag that has one hyphen, or the long dash that a word
// processor makes of two.
func misspeltFlag(args []string, nodes []*kong.Node) (typed, flag string) {
	for _, arg := range args {
		if arg == "--" {
			break
		}
		typed, _, _ = strings.Cut(arg, "=")
		name := strings.TrimLeft(typed, "-–—")
		if typed == name || typed == "--"+name {
			continue
		}
		if slices.ContainsFunc(nodes, func(n *kong.Node) bool { return findFlag(n, "--"+name) != nil }) {
			return typed, name
		}
	}
	return "", ""
}

// findFlag returns the flag that a command, or the program, takes under this
// spelling, or nil.
func findFlag(command *kong.Node, spelling string) *kong.Flag {
	for _, f := range slices.Concat(command.AllFlags(false)...) {
		if spelling == "--"+f.Name || f.Short != 0 && spelling == "-"+string(f.Short) {
			return f
		}
	}
	return nil
}

func findCommand(app *kong.Application, name string) *kong.Node {
	for _, command := range app.Children {
		if command.Name == name {
			return command
		}
	}
	return nil
}

// mendToken makes one argument of a token that a paste has split. Its pieces may
// begin with a dash, so this cannot be left to the parser.
func mendToken(app *kong.Application, args []string) []string {
	join := findCommand(app, "join")
	var mended []string
	joining, token := false, -1
	for i := 0; i < len(args); i++ {
		arg := args[i]
		spelling, _, hasValue := strings.Cut(arg, "=")
		flag := findFlag(join, spelling)
		switch {
		case flag != nil && !flag.IsBool() && !hasValue && i+1 < len(args):
			mended = append(mended, arg, args[i+1])
			i++
		case flag != nil && strings.HasPrefix(arg, "--"):
			mended = append(mended, arg)
		case !joining && arg != "join":
			return args
		case token >= 0 && !isToken(mended[token]):
			mended[token] += " " + arg
		default:
			if joining && token < 0 && !strings.HasPrefix(arg, "-") {
				token = len(mended)
			}
			mended, joining = append(mended, arg), true
		}
	}
	return mended
}

func isToken(text string) bool {
	_, err := samepage.InvitedTo(text)
	return err == nil
}
