package natsconn

import "net"

// TakeForRemote makes d treat loopback as a network.
func TakeForRemote(d *Dialer) { d.local = func(net.Conn) bool { return false } }
