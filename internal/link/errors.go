package link

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"unicode"

	"github.com/samepage-go/samepage/transport"
)

// Refused returns an error that wraps transport.ErrRefused.
func Refused(format string, args ...any) error {
	return fmt.Errorf("%w: %s", transport.ErrRefused, fmt.Sprintf(format, args...))
}

// Brief makes an error's text, part of which a server chose, fit one line.
func Brief(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	return fmt.Sprintf("%.200s", strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, err.Error()))
}

// Local reports whether a connection stays on this machine.
func Local(c net.Conn) bool {
	addr, ok := c.RemoteAddr().(*net.TCPAddr)
	return ok && addr.IP.IsLoopback()
}
