package link

import "golang.org/x/sys/unix"

func sendQueue(fd uintptr) int64 {
	n, _ := unix.IoctlGetUint32(int(fd), unix.SIOCOUTQ) // 0 stands for unknown
	return int64(n)
}
