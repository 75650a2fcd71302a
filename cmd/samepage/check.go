package main

import (
	"cmp"
	"context"

	"github.com/samepage-go/samepage/internal/app/sidecar"
)

// logCheckCommands are the commands for logs and apps that are not samepage rooms.
type logCheckCommands struct {
	Sidecar sidecarCommand `cmd:"" group:"Other logs and apps" help:"Check the order of your own app's packets, by JSON Lines on stdin and stdout."`
}

type sidecarCommand struct{}

func (*sidecarCommand) runLocal(_ context.Context, con *console, _ globals) error {
	return sidecar.Serve(con.In, func(reply sidecar.Reply) error {
		return cmp.Or(writeJSON(con.out, reply), con.out.Flush())
	})
}
