package main

// logCheckCommands are the commands for logs and apps that are not samepage rooms.
type logCheckCommands struct{}
