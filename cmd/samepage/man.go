package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/alecthomas/kong"
)

type manCommand struct{}

func (*manCommand) runLocal(_ context.Context, con *console, _ globals) error {
	app := model()
	item := func(term, text string) { con.printf(".TP\n.B %s\n\\&%s\n", roff(term), roff(text)) }
	flags := func(node *kong.Node) {
		for _, f := range node.Flags {
			if !f.Hidden {
				item(f.String(), f.Help)
			}
		}
	}
	con.printf(".TH SAMEPAGE 1 \"\" \"samepage %s\"\n.nh\n.ad l\n", roff(version()))
	con.printf(".SH NAME\nsamepage \\- %s\n", roff(strings.ToLower(strings.TrimSuffix(summary, "."))))
	con.printf(".SH SYNOPSIS\n.B samepage\nCOMMAND [FLAGS]\n")
	con.printf(".SH DESCRIPTION\nResults go to stdout, and errors to stderr. A duration D has a unit, as in 200ms, 5m or 7d. These flags go with every command:\n")
	flags(app.Node)
	con.printf(".SH COMMANDS\n")
	for _, command := range app.Leaves(true) {
		con.printf(".SS %s\n\\&%s\n", roff(command.Summary()), roff(command.Help))
		for _, arg := range command.Positional {
			item(arg.Summary(), arg.Help)
		}
		flags(command)
	}
	con.printf(".SH EXIT STATUS\n")
	for code, meaning := range exitMeanings {
		item(fmt.Sprint(code), meaning)
	}
	con.printf(".SH SEE ALSO\ndocs/cli.md in the source of github.com/samepage\\-go/samepage gives the JSON, the environment and the files of a home.\n")
	return nil
}

// roff keeps text from being read as markup, and its hyphens fit to paste.
func roff(text string) string {
	return strings.NewReplacer(`\`, `\e`, "-", `\-`, `"`, `\(dq`, "'", `\(aq`, "`", `\(ga`, "\n", " ").Replace(text)
}
