package testservers

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// Systems give ports from 32768 up to outgoing connections and to listeners on
// port 0, which could take one of ours before its server starts or restarts.
const firstPort, portCount = 20000, 12000

// FreeAddr returns a loopback host:port on which nothing listens, and which no
// other test gets until this one ends.
func FreeAddr(t testing.TB) string {
	t.Helper()
	return loopback(freePorts(t, 1)[0])
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// freePorts reserves n TCP ports. Holding the UDP port of the same number keeps
// the tests of other processes off each.
func freePorts(t testing.TB, n int) []int {
	t.Helper()
	var ports []int
	for i, start := 0, rand.IntN(portCount); len(ports) < n; i++ {
		if i == portCount {
			t.Fatal("no loopback port is free")
		}
		port := firstPort + (start+i)%portCount
		hold, err := net.ListenPacket("udp", loopback(port))
		if err != nil {
			continue
		}
		t.Cleanup(func() { check(t, hold.Close()) })
		if unused(port) {
			ports = append(ports, port)
		}
	}
	return ports
}

func unused(port int) bool {
	l, err := net.Listen("tcp", loopback(port))
	return err == nil && l.Close() == nil
}
