package link

import "golang.org/x/sys/unix"

func sendQueue(fd uintptr) int64 {
	n, _ := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NWRITE) // 0 stands for unknown
	return int64(n)
}
