//go:build !unix || aix || solaris

package store

import "os"

// release frees a file that bbolt locked before it panicked.
func release(f *os.File) { _ = f.Close() }
