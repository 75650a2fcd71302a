// Package disk makes changes to the file system last.
package disk

import (
	"cmp"
	"os"
	"runtime"
)

// SyncDir puts a directory's entries on disk, after a file is made or renamed.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a directory
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return cmp.Or(d.Sync(), d.Close())
}
