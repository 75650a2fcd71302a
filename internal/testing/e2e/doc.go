// Package e2e tests the built samepage command as its users run it: separate
// processes, real signals and real files. It has no code but its tests.
package e2e
