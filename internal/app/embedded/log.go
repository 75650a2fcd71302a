package embedded

import (
	"fmt"
	"strings"
	"sync"
)

// serverLog passes the server's warnings and errors on. It also keeps the first
// fatal error, which is the only way that the server tells why it did not start.
type serverLog struct {
	warn func(string)

	mu    sync.Mutex
	fatal string
}

func (l *serverLog) first() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.fatal
}

func (l *serverLog) Fatalf(format string, v ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.fatal == "" {
		l.fatal = fmt.Sprintf(format, v...)
	}
}

func (l *serverLog) Warnf(format string, v ...any) {
	// The advice on hashed passwords is for configuration files; we have none.
	if l.warn != nil && !strings.HasPrefix(format, "Plaintext passwords") {
		l.warn(strings.TrimSpace(fmt.Sprintf(format, v...)))
	}
}

func (l *serverLog) Errorf(format string, v ...any) { l.Warnf(format, v...) }

func (*serverLog) Noticef(string, ...any) {}
func (*serverLog) Debugf(string, ...any)  {}
func (*serverLog) Tracef(string, ...any)  {}
