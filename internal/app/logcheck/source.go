package logcheck

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"net/url"
	"slices"
	"strings"
)

// source is one argument of the command.
type source interface {
	// survey lists the source's replicas, as they stand now.
	survey(ctx context.Context) ([]replica, error)
	close()
}

// replica is one copy of the log: a file, a Redis node, or a peer of a NATS stream.
type replica struct {
	name string
	// read gives the records after a key, up to about the present end.
	read func(ctx context.Context, after key) iter.Seq2[batch, error]
	size uint64 // how many records it holds, if that is known
	err  error  // why it cannot be read

	absent    error // the stream does not exist there
	rewritten bool  // what was read last is no longer there
	closed    bool  // it can never be read
	oneWay    bool  // it is a pipe, and cannot be read again
	still     bool  // waiting will not change it
	follower  bool  // it copies another, and may be rebuilt from nothing
	inStep    bool  // it must have deleted the same records as the source's others
	current   bool  // its cluster calls it up to date
	// appendOnly says that its server removes records only from the front.
	appendOnly bool
	// unlimited says that no retention trims it, so its front is like any other part.
	unlimited bool
	// unaccountable says that its server does not tell a deletion from a loss.
	unaccountable bool
}

// A batch holds at most about this many records, and bytes.
const batchRecords, batchBytes = 2048, 1 << 20

// batch is a run of a replica's records.
type batch struct {
	records []record
	// end, in the last batch, says that the log had reached this key, even if
	// its last records are deleted.
	end key
	// losses is nil if any record that is absent may have been trimmed or deleted.
	losses *losses
}

// losses is what a server admits to have trimmed or deleted.
type losses struct {
	upTo  key
	count uint64
}

var anyLosses = losses{lastKey, math.MaxUint64}

// kind says what a log's records are. Only logs of one kind can be compared.
type kind string

const (
	ofLines kind = "files"
	ofNATS  kind = "NATS streams"
	ofRedis kind = "Redis streams"
)

// address is a parsed source.
type address struct {
	kind   kind
	name   string // for people; it holds no login
	server string // the URL without the stream; it may hold a login
	stream string
	query  string
}

func parseAddress(text string) (address, error) {
	scheme, rest, isURL := strings.Cut(text, "://")
	if !isURL {
		return address{kind: ofLines, name: text}, nil
	}
	// No error repeats the URL, which may hold a password.
	a, usage := address{kind: ofRedis}, "redis://HOST:PORT/KEY"
	switch scheme = strings.ToLower(scheme); scheme {
	case "redis", "rediss":
	case "nats", "tls", "ws", "wss":
		a.kind, usage = ofNATS, "nats://HOST:PORT/STREAM"
		rest = strings.ReplaceAll(rest, ","+scheme+"://", ",")
	default:
		return a, errors.New("unknown kind of source: give nats://HOST:PORT/STREAM, redis://HOST:PORT/KEY (or tls://, rediss://), a file, or -")
	}
	authority, path, _ := strings.Cut(rest, "/")
	path, a.query, _ = strings.Cut(path, "?")
	stream, err := url.PathUnescape(path)
	if err != nil || strings.Contains(path+a.query, "@") {
		return a, errors.New("a source's URL is not valid: percent-encode any @, / or % in a password, and any @, ? or % in a stream's name")
	}
	hosts := authority[strings.LastIndex(authority, "@")+1:]
	if hosts == "" || stream == "" {
		return a, fmt.Errorf("a source's URL lacks the host or the stream: write %s", usage)
	}
	a.name, a.stream = scheme+"://"+hosts+"/"+stream, stream
	a.server = scheme + "://" + strings.TrimSuffix(authority, hosts) + strings.ReplaceAll(hosts, ",", ","+scheme+"://")
	return a, nil
}

func parseAddresses(texts []string) ([]address, error) {
	var all []address
	for i, text := range texts {
		a, err := parseAddress(text)
		switch {
		case err != nil:
			return nil, err
		case text == "-" && slices.Contains(texts[:i], "-"):
			return nil, errors.New("stdin can be read only once; give the other copy as a file, or as <(COMMAND)")
		case i > 0 && a.kind != all[0].kind:
			return nil, fmt.Errorf("%s cannot be compared with %s, whose records differ in form; dump both to lines", all[0].kind, a.kind)
		}
		all = append(all, a)
	}
	return all, nil
}

func (a address) open(cfg *Config) (source, error) {
	switch a.kind {
	case ofNATS:
		return newNATSSource(a, cfg)
	case ofRedis:
		return newRedisSource(a, cfg)
	}
	return newLineSource(a.name, cfg)
}

// nothing reads a replica that has no records.
func nothing(context.Context, key) iter.Seq2[batch, error] {
	return func(func(batch, error) bool) {}
}

// title names a log by its sources.
func title(addresses []address) string {
	var names []string
	for _, a := range addresses {
		names = append(names, a.name)
	}
	return strings.Join(names, " ")
}
