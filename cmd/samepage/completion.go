package main

import (
	"context"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/samepage-go/samepage/internal/app/probe"
)

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (c *completionCommand) runLocal(_ context.Context, con *console, _ globals) error {
	con.printf("%s", completionScripts[c.Shell])
	return nil
}

// completionScripts know no command or flag. They ask the program that is being
// typed, so one that is saved to a file fits every later version.
var completionScripts = map[string]string{
	"bash": `# In ~/.bashrc: source <(samepage completion bash)
_samepage() {
	local line
	COMPREPLY=()
	while IFS= read -r line; do
		if [[ $line == :files ]]; then
			compopt -o default
		else
			COMPREPLY+=("${line%%$'\t'*}")
		fi
	done < <("${1/#\~/$HOME}" complete -- "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -F _samepage samepage
`,
	"zsh": `#compdef samepage
# In ~/.zshrc, after compinit: source <(samepage completion zsh)
_samepage() {
	local -a found
	found=(${(f)"$(${~words[1]} complete -- "${(@)words[2,CURRENT]}" 2>/dev/null)"})
	if [[ $found[1] == :files ]]; then
		compset -P '--*='
		_files
	else
		found=("${(@)found/$'\t'/:}")
		_describe samepage found
	fi
}
if [[ $funcstack[1] == _samepage ]]; then
	_samepage
else
	compdef _samepage samepage
fi
`,
	"fish": `# In ~/.config/fish/config.fish: samepage completion fish | source
function __samepage_complete
	set -l words (commandline -opc)
	set -l word (commandline -ct)
	set -l found ($words[1] complete -- $words[2..] "$word" 2>/dev/null)
	if test "$found[1]" = :files
		set -l flag (string match -r -- '^--[^=]*=' "$word")
		string join \n -- "$flag"(__fish_complete_path (string replace -r -- '^--[^=]*=' '' "$word"))
	else
		string join \n -- $found
	end
end
complete -c samepage -f -a '(__samepage_complete)'
`,
}

// completeCommand answers those scripts.
type completeCommand struct {
	Words []string `arg:"" sep:"none"` // after the program's name, up to the one being typed
}

func (c *completeCommand) runLocal(_ context.Context, con *console, _ globals) error {
	for _, line := range complete(model(), c.Words) {
		con.printf("%s\n", line)
	}
	return nil
}

// complete returns what the last word may become, each with a tab and its help
// if it has any, or the one line ":files".
func complete(app *kong.Application, words []string) []string {
	last := words[len(words)-1]
	command, wanted := app.Node, (*kong.Value)(nil)
	for _, word := range words[:len(words)-1] {
		flag, named := findFlag(command, word), findCommand(app, word)
		switch {
		case word == "=": // bash makes three words of --flag=value
		case wanted != nil:
			wanted = nil
		case flag != nil && !flag.IsBool():
			wanted = flag.Value
		case named != nil && command == app.Node:
			command = named
		}
	}
	var found []string
	spelling, _, hasValue := strings.Cut(last, "=")
	switch flag := findFlag(command, spelling); {
	case wanted != nil:
		found, last = completeValue(wanted, ""), strings.TrimPrefix(last, "=")
	case flag != nil && hasValue:
		found = completeValue(flag.Value, spelling+"=")
	case strings.HasPrefix(last, "-"):
		for _, f := range slices.Concat(command.AllFlags(true)...) {
			found = append(found, "--"+f.Name+"\t"+f.Help)
		}
	case command == app.Node:
		for _, c := range app.Leaves(true) {
			found = append(found, c.Name+"\t"+c.Help)
		}
	case len(command.Positional) > 0:
		found = completeValue(command.Positional[0], "")
	}
	return slices.DeleteFunc(found, func(line string) bool { return line != anyFile && !strings.HasPrefix(line, last) })
}

const anyFile = ":files"

func completeValue(v *kong.Value, prefix string) []string {
	kind := strings.ToUpper(v.Name)
	if v.Flag != nil {
		kind = v.Flag.PlaceHolder
	}
	var choices []string
	switch {
	case slices.Contains([]string{"FILE", "DIR", "SOURCE"}, kind):
		return []string{anyFile}
	case v.Name == "fault":
		choices = slices.Clone(probe.Faults)
	case v.Enum != "":
		choices = v.EnumSlice()
	}
	for i := range choices {
		choices[i] = prefix + choices[i]
	}
	return choices
}
