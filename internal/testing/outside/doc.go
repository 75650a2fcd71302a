// Package outside tests samepage as others meet it: its public API, what an app
// links, the import rules, and the manual. It is a module of its own, so that
// what these tests need stays out of the module graph of apps.
//
//	go test -C internal/testing/outside .
package outside
