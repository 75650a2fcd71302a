package control

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
)

const (
	socketName = "socket"
	// maxAddress is a little under the shortest limit on a socket's path, macOS's.
	maxAddress = 100
)

// withAddress calls use with a path to dir's socket that is short enough to
// bind or connect to, and good only during the call.
func withAddress(dir string, use func(address string) error) error {
	if address := filepath.Join(dir, socketName); len(address) <= maxAddress && address[0] != '@' {
		return use(address)
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer func() { _ = d.Close() }()
	alias := fmt.Sprintf("/proc/self/fd/%d", d.Fd())
	if _, err := os.Stat(alias); err == nil && runtime.GOOS == "linux" {
		return use(filepath.Join(alias, socketName))
	}
	return withSymlink(dir, use)
}

func withSymlink(dir string, use func(address string) error) error {
	target, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	temp, err := os.MkdirTemp("", "sp")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(temp) }()
	alias := filepath.Join(temp, "d")
	if err := os.Symlink(target, alias); err != nil {
		return err
	}
	return use(filepath.Join(alias, socketName))
}
