//go:build unix && !aix && !solaris

package store

import (
	"os"
	"syscall"
)

// release frees a file that bbolt locked and mapped before it panicked. Closing
// is not enough, because the mapping keeps the lock alive.
func release(f *os.File) {
	_ = syscall.Flock(int(f.Fd()), syscall.LOCK_UN)
	_ = f.Close()
}
