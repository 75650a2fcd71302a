package main

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/samepage-go/samepage"
)

type globals struct {
	Home    string           `env:"SAMEPAGE_HOME" placeholder:"DIR" help:"Where this member's rooms are kept (default: samepage in the user's config directory)."`
	Room    string           `placeholder:"UUID" help:"The room, by its UUID or the start of it, when the home holds several."`
	Version kong.VersionFlag `help:"Print the version."`
}

type grammar struct {
	Globals globals `embed:""`

	Logs     logCheckCommands `embed:""`
	Watching watchCommands    `embed:""`

	Probe probeCommand `cmd:"" group:"Servers" help:"Run real members on a server, and say whether it shows them all the same order."`
	Serve serveCommand `cmd:"" group:"Servers" help:"Run the embedded NATS server."`

	Create createCommand `cmd:"" group:"Rooms" help:"Create a room, and print its UUID."`
	Invite inviteCommand `cmd:"" group:"Rooms" help:"Print a token that admits one member."`
	Join   joinCommand   `cmd:"" group:"Rooms" help:"Join a room by a token."`
	Run    runCommand    `cmd:"" group:"Rooms" help:"Stay online: ack, commit, alert, and print events."`
	Rooms  roomsCommand  `cmd:"" group:"Rooms" help:"List the home's rooms."`
	Status statusCommand `cmd:"" group:"Rooms" help:"Show the room's state, and exit by its verdict."`
	Rekey  rekeyCommand  `cmd:"" group:"Rooms" help:"Replace this member's keys."`
	Remove removeCommand `cmd:"" group:"Rooms" help:"Remove another member."`
	Leave  leaveCommand  `cmd:"" group:"Rooms" help:"Leave the room, once the others have acked."`

	Send sendCommand `cmd:"" group:"Messages" help:"Send a message, or one for each line of stdin."`
	Log  logCommand  `cmd:"" group:"Messages" help:"Show the messages, and who has each."`
	Read readCommand `cmd:"" group:"Messages" help:"Tell the room that you have read the messages so far."`

	Export   exportCommand   `cmd:"" group:"Proof" help:"Write the transcript to stdout."`
	Audit    auditCommand    `cmd:"" group:"Proof" help:"Verify and compare transcripts, or verify an evidence file."`
	Claim    claimCommand    `cmd:"" group:"Proof" help:"Print this member's claim, for another to compare."`
	Compare  compareCommand  `cmd:"" group:"Proof" help:"Check another member's claim against our chain."`
	Evidence evidenceCommand `cmd:"" group:"Proof" help:"Write the fork's evidence file to stdout."`
	Recover  recoverCommand  `cmd:"" group:"Proof" help:"Bring the room back after a fork or a server's loss."`
	Prune    pruneCommand    `cmd:"" group:"Proof" help:"Archive what everyone has acked, and drop it from the store."`
}

// invocation is a parsed command line.
type invocation struct {
	globals
	args    []string
	name    string
	command reflect.Value // a pointer to one of grammar's commands
}

func parse(args []string, con *console) (*invocation, error) {
	if len(args) == 0 {
		return nil, errors.New("no command given; try `samepage probe`, or list the commands with `samepage --help`")
	}
	if args[0] == "help" {
		args = append(slices.Clone(args[1:]), "--help")
	}
	var g grammar
	answered := false // by --help or --version
	parser, err := kong.New(&g, kong.Name("samepage"),
		kong.Description("Check that a chat server shows every member the same messages in the same order.\n\n"+
			"Exit codes: 0 consistent or done; 1 forked or invalid; 2 usage or operating error; 3 unconfirmed."),
		kong.Writers(con.out, con.Err), kong.Exit(func(int) { answered = true }),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.KindMapper(reflect.String, kong.MapperFunc(rawString)),
		kong.Vars{"version": "samepage " + version()}, kong.Vars(probeHelp))
	if err != nil {
		return nil, err
	}
	parsed, err := parser.Parse(mendToken(args))
	switch {
	case answered:
		return nil, exitStatus(exitDone)
	case err != nil:
		return nil, usageError(err)
	}
	node := parsed.Selected()
	return &invocation{g.Globals, args, node.Name, node.Target.Addr()}, nil
}

// rawString keeps an argument's bytes. Kong's own mapper would turn broken UTF-8
// into replacement characters, and so alter a message or a path in silence.
func rawString(ctx *kong.DecodeContext, target reflect.Value) error {
	token, err := ctx.Scan.PopValue("text")
	if err == nil {
		target.SetString(fmt.Sprint(token.Value))
	}
	return err
}

func usageError(err error) error {
	text, help := err.Error(), "samepage --help"
	if parseErr, ok := errors.AsType[*kong.ParseError](err); ok && parseErr.Context != nil && parseErr.Context.Selected() != nil {
		name := parseErr.Context.Selected().Name
		help = "samepage " + name + " --help"
		if name == "send" && (strings.HasPrefix(text, "unexpected argument") || strings.HasPrefix(text, "unknown flag")) {
			text += "; put the text in quotes, and after -- if it begins with a dash"
		}
	} else if strings.HasPrefix(text, "expected one of") {
		text = "no command given"
	}
	// A misplaced argument may be a secret.
	text = secrets.ReplaceAllString(text, "$1$2...")
	return fmt.Errorf("%s; see `%s`", text, help)
}

var secrets = regexp.MustCompile(`(samepage\d-)\S+|(://)\S+@`)

// mendToken makes one argument of a token that a paste has split. Its pieces may
// begin with a dash, so this cannot be left to the parser.
func mendToken(args []string) []string {
	valued := []string{"--home", "--room", "--name", "--server"}
	var mended []string
	joining, token := false, -1
	for i := 0; i < len(args); i++ {
		arg := args[i]
		flag, _, hasValue := strings.Cut(arg, "=")
		switch {
		case slices.Contains(valued, flag) && !hasValue && i+1 < len(args):
			mended = append(mended, arg, args[i+1])
			i++
		case slices.Contains(valued, flag) || arg == "--help":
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

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
