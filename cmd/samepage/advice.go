package main

import (
	"maps"
	"regexp"
	"slices"
	"strings"
)

// commandFor maps each next step that the library gives, in words that suit any
// app, to the command that takes it.
var commandFor = map[string]string{
	"recover the room":                   "run `samepage recover`",
	"keep the evidence":                  "keep the proof with `samepage evidence`",
	"compare claims with another member": "compare claims with `samepage claim` and `samepage compare`",
	"have a member compare it":           "check it with `samepage compare`",
	"the room's status":                  "`samepage status`",
	"the message history":                "`samepage log`",
	"try the join again":                 "run `samepage join` again",
	"leave the room instead":             "run `samepage leave` instead",
	"ask a member to make one":           "ask a member to run `samepage invite`",
	"have a member come online":          "have a member run `samepage run`",
	"start from a member's transcript":   "start from a member's transcript, with --from FILE",
	"open that room":                     "pick that room with --room",
}

// nextSteps also matches quotations, which hold users' text and stay as they are.
var nextSteps = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|` + strings.Join(slices.Collect(maps.Keys(commandFor)), "|"))

// advise rewords a message of the library's for the user of the command.
func advise(text string) string {
	return nextSteps.ReplaceAllStringFunc(text, func(match string) string {
		if command, known := commandFor[match]; known {
			return command
		}
		return match
	})
}
