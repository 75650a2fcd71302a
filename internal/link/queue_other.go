//go:build !linux && !darwin

package link

// sendQueue is unknown here, so bytes count as moved once the kernel has them.
func sendQueue(uintptr) int64 { return 0 }
