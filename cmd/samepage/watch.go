package main

// watchCommands are the commands that follow rooms without joining them.
type watchCommands struct{}
