package main

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

type globals struct {
	Home    string           `env:"SAMEPAGE_HOME" placeholder:"DIR" help:"Where this member's rooms are kept (default: samepage in the user's config directory)."`
	Room    string           `placeholder:"ROOM" help:"The room, by its title, its UUID or the start of that, when the home holds several."`
	Version kong.VersionFlag `help:"Print the version."`
}

type grammar struct {
	Globals globals `embed:""`

	Probe probeCommand `cmd:"" group:"Servers" help:"Run real members on a server, and say whether it shows them all the same order."`
	Serve serveCommand `cmd:"" group:"Servers" help:"Run the embedded NATS server."`

	Create  createCommand  `cmd:"" group:"Rooms" help:"Create a room, and print its UUID."`
	Invite  inviteCommand  `cmd:"" group:"Rooms" help:"Print a token that admits a new member."`
	Join    joinCommand    `cmd:"" group:"Rooms" help:"Join a room by a token."`
	Run     runCommand     `cmd:"" group:"Rooms" help:"Stay online: ack, commit, alert, and print events."`
	Rooms   roomsCommand   `cmd:"" group:"Rooms" help:"List the home's rooms."`
	Status  statusCommand  `cmd:"" group:"Rooms" help:"Show the room's state, and exit by its verdict."`
	Rekey   rekeyCommand   `cmd:"" group:"Rooms" help:"Replace this member's keys."`
	Remove  removeCommand  `cmd:"" group:"Rooms" help:"Remove another member."`
	Dismiss dismissCommand `cmd:"" group:"Rooms" help:"Accept that a former member will never ack."`
	Leave   leaveCommand   `cmd:"" group:"Rooms" help:"Leave the room, once the others have acked."`

	Chat chatCommand `cmd:"" group:"Messages" help:"Talk in this terminal, with receipts and alerts in view."`
	Feed feedCommand `cmd:"" hidden:""`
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

	Watching watchCommands    `embed:""`
	Logs     logCheckCommands `embed:""`

	Completion completionCommand `cmd:"" group:"Setup" help:"Print the script that completes commands in bash, zsh or fish."`
	Complete   completeCommand   `cmd:"" hidden:""`
	Man        manCommand        `cmd:"" group:"Setup" help:"Print the man page."`
	Version    versionCommand    `cmd:"" group:"Setup" help:"Print the version."`
}

// invocation is a parsed command line.
type invocation struct {
	globals
	args    []string
	name    string
	command reflect.Value // a pointer to one of grammar's commands
}

const summary = "Check that a chat server shows every member the same messages in the same order."

func newParser(g *grammar, options ...kong.Option) (*kong.Kong, error) {
	var exits []string
	for code, meaning := range exitMeanings {
		exits = append(exits, fmt.Sprint(code, " ", meaning))
	}
	return kong.New(g, append(options, kong.Name("samepage"),
		kong.Description(summary+"\n\nExit codes: "+strings.Join(exits, "; ")+"."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.KindMapper(reflect.String, kong.MapperFunc(rawString)),
		kong.TypeMapper(reflect.TypeFor[time.Duration](), kong.MapperFunc(typedDuration)),
		kong.Vars{"version": "samepage " + version()}, kong.Vars(probeHelp))...)
}

// model returns every command and flag, for what is made from the grammar.
func model() *kong.Application {
	parser, err := newParser(new(grammar))
	if err != nil {
		panic(err) // parse has built the same grammar
	}
	return parser.Model
}

func parse(args []string, con *console) (*invocation, error) {
	bare := len(args) == 0
	if bare {
		args = []string{"--help"}
	} else if args[0] == "help" {
		args = append(slices.Clone(args[1:]), "--help")
	}
	var g grammar
	answered := false // by --help or --version
	parser, err := newParser(&g, kong.Writers(con.out, con.Err), kong.Exit(func(int) { answered = true }))
	if err != nil {
		return nil, err
	}
	parsed, err := parser.Parse(mendToken(parser.Model, args))
	switch {
	case bare: // exit code 0 would tell a script with an empty variable that all is consistent
		return nil, errors.New("no command given; to see what it does, try `samepage probe`")
	case answered:
		return nil, exitStatus(exitDone)
	case err != nil:
		return nil, usageError(err, parser.Model, args)
	}
	node := parsed.Selected()
	inv := &invocation{g.Globals, args, node.Name, node.Target.Addr()}
	if g.Log.Follow { // that makes it a command of another kind
		inv.command = reflect.ValueOf((*followCommand)(&g.Log))
	}
	return inv, nil
}

type versionCommand struct{}

func (*versionCommand) runLocal(_ context.Context, con *console, _ globals) error {
	con.printf("samepage %s\n", version())
	return nil
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
