package logcheck

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"iter"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/link"
)

// passwordVariable is apart from SAMEPAGE_PASSWORD, so that a room's login never
// goes to Redis.
const passwordVariable = "SAMEPAGE_REDIS_PASSWORD"

var silenceRedis = sync.OnceFunc(logging.Disable)

// redisSource is a stream on one node. Its client follows no redirection, so the
// password goes only to the server that the user named.
type redisSource struct {
	address
	client   *redis.Client
	password string
	tail     key // the last record that was read
}

func newRedisSource(a address, cfg *Config) (source, error) {
	silenceRedis()
	opts, err := redis.ParseURL(a.server)
	if err != nil {
		return nil, errors.New("a Redis URL is not valid: write redis://[USER:PASSWORD@]HOST:PORT/KEY, and percent-encode the password")
	}
	if a.query != "" {
		number, found := strings.CutPrefix(a.query, "db=")
		if opts.DB, err = strconv.Atoi(number); err != nil || !found || opts.DB < 0 {
			return nil, fmt.Errorf("%s: only ?db=NUMBER may follow the key; write a ? in the key as %%3F", a.name)
		}
		a.name += "?" + a.query
	}
	if opts.Password == "" {
		if opts.Password, err = dial.Secret(passwordVariable); err != nil {
			return nil, err
		}
	}
	var secure *tls.Config
	if opts.TLSConfig != nil {
		if secure, err = link.TLSConfig(os.Getenv("SAMEPAGE_CA")); err != nil {
			return nil, err
		}
		secure.ServerName = opts.TLSConfig.ServerName
	}
	warn := sync.OnceFunc(func() { cfg.Note("the password for " + a.name + " crosses the network without TLS; use rediss://") })
	opts.Dialer = func(ctx context.Context, _, address string) (net.Conn, error) {
		conn, err := new(link.Dialer).Dial(ctx, address)
		switch {
		case err != nil:
			return nil, err
		case secure != nil:
			return tls.Client(conn, secure), nil
		case opts.Password != "" && !link.Local(conn):
			warn()
		}
		return conn, nil
	}
	// Without this, a replica in a cluster points to its primary. Others refuse it.
	opts.OnConnect = func(ctx context.Context, conn *redis.Conn) error {
		err := conn.ReadOnly(ctx).Err()
		if _, refused := errors.AsType[redis.Error](err); refused {
			return nil
		}
		return err
	}
	// The link ends a connection that is silent, and lets a slow one go on.
	opts.ReadTimeout, opts.WriteTimeout, opts.ConnMaxIdleTime = -1, -1, link.Silence/2
	opts.Protocol, opts.DisableIdentity, opts.PoolSize, opts.MaxRetries, opts.DialerRetries = 2, true, 1, 1, 1
	return &redisSource{address: a, client: redis.NewClient(opts), password: opts.Password}, nil
}

func (s *redisSource) close() { _ = s.client.Close() } // nothing was written

// ask sends commands at once. The client would not notice the end of ctx.
func (s *redisSource) ask(ctx context.Context, commands ...redis.Cmder) error {
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = s.client.Pipelined(ctx, func(p redis.Pipeliner) error { return p.BatchProcess(ctx, commands...) }) // each holds its error
	}()
	select {
	case <-done:
		return commands[0].Err()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (s *redisSource) explain(err error) error {
	why := link.Brief(err)
	if s.password != "" { // an old server quotes a command that it does not know
		why = strings.ReplaceAll(why, s.password, "...")
	}
	_, answered := errors.AsType[redis.Error](err)
	switch code, _, _ := strings.Cut(why, " "); {
	case code == "WRONGTYPE":
		return fmt.Errorf("%s is a key of another type than a stream; name a stream", s.name)
	case code == "NOAUTH" || code == "WRONGPASS":
		return fmt.Errorf("%s refuses the login; set %s, and give any user as redis://USER@HOST:PORT/KEY", s.name, passwordVariable)
	case code == "MOVED":
		return fmt.Errorf("%s is on another node of the cluster (%s); name that node", s.name, why)
	case code == "NOPERM":
		return fmt.Errorf("%s answers %q; the login needs XINFO and XRANGE on the key", s.name, why)
	case answered:
		return fmt.Errorf("%s answers %q; it must be a running Redis, 5 or later, or Valkey", s.name, why)
	}
	return fmt.Errorf("cannot reach %s (%s); check the address, and that the server is running", s.name, why)
}

// streamInfo is what XINFO STREAM says.
type streamInfo struct {
	length, added      uint64 // added is 0 before Redis 7
	first, last, maxed key    // the first entry's id, the last given out, and the highest deleted
}

func (s *redisSource) infoCommand(ctx context.Context) *redis.Cmd {
	return redis.NewCmd(ctx, "XINFO", "STREAM", s.stream)
}

func parseInfo(reply *redis.Cmd) (info streamInfo, err error) {
	items, err := reply.Slice()
	for ; len(items) >= 2; items = items[2:] {
		name, _ := items[0].(string)
		number, _ := items[1].(int64)
		id, _ := items[1].(string)
		switch name {
		case "length":
			info.length = uint64(number)
		case "entries-added":
			info.added = uint64(number)
		case "recorded-first-entry-id":
			info.first = parseID(id)
		case "last-generated-id":
			info.last = parseID(id)
		case "max-deleted-entry-id":
			info.maxed = parseID(id)
		}
	}
	return info, err
}

// parseID returns the zero key for what is no id.
func parseID(id string) key {
	ms, sequence, _ := strings.Cut(id, "-")
	major, errMajor := strconv.ParseUint(ms, 10, 64)
	minor, errMinor := strconv.ParseUint(sequence, 10, 64)
	if errMajor != nil || errMinor != nil {
		return key{}
	}
	return key{major, minor}
}

// losses returns what XTRIM and XDEL have removed, or nil if the server keeps no count.
func (i streamInfo) losses() *losses {
	switch {
	case i.added == 0 && i.last != key{}:
		return nil
	case i.length == 0:
		return &losses{i.last, i.added}
	}
	return &losses{later(i.maxed, i.first.previous()), i.added - i.length}
}

// trimmed returns how many entries came before the first, or 0 if XDEL hides that.
func (i streamInfo) trimmed() wire.Position {
	if i.added < i.length || i.first.before(i.maxed) {
		return 0
	}
	return wire.Position(i.added - i.length)
}

func (s *redisSource) survey(ctx context.Context) ([]replica, error) {
	reply, role := s.infoCommand(ctx), redis.NewCmd(ctx, "ROLE")
	tail := redis.NewCmd(ctx, "XRANGE", s.stream, s.tail.String(), s.tail.String())
	err := s.ask(ctx, reply, role, tail)
	absent := err != nil && strings.Contains(err.Error(), "no such key")
	if err != nil && !absent {
		return nil, s.explain(err)
	}
	words, _ := role.Slice() // a login that may not ask is taken to be at a primary
	r := replica{name: s.name, follower: len(words) > 0 && words[0] == "slave"}
	if absent {
		r.read, r.rewritten, r.absent = nothing, true, fmt.Errorf("%s does not exist; check the key, and give any other database than 0 as ?db=NUMBER", s.name)
		return []replica{r}, nil
	}
	info, _ := parseInfo(reply)
	entries, _ := tail.Slice()
	admitted := cmp.Or(info.losses(), &anyLosses)
	if r.rewritten = s.tail != (key{}) && len(entries) == 0 && (admitted.count == 0 || admitted.upTo.before(s.tail)); r.rewritten {
		s.tail = key{}
	}
	r.size, r.unaccountable = info.length, info.losses() == nil
	r.read = func(ctx context.Context, after key) iter.Seq2[batch, error] {
		return func(yield func(batch, error) bool) {
			if err := s.read(ctx, after, info.last, yield); err != nil {
				yield(batch{}, s.explain(err))
			}
		}
	}
	return []replica{r}, nil
}

// read asks for one page after another, and after each what has been removed.
func (s *redisSource) read(ctx context.Context, after, end key, yield func(batch, error) bool) error {
	for count := 16; after != lastKey; {
		from := key{after.major, after.minor + 1}
		if from.minor == 0 {
			from.major++
		}
		page, reply := redis.NewCmd(ctx, "XRANGE", s.stream, from.String(), "+", "COUNT", count), s.infoCommand(ctx)
		if err := s.ask(ctx, page, reply); err != nil {
			return err
		}
		info, err := parseInfo(reply)
		if err != nil {
			return err
		}
		entries, _ := page.Slice()
		b, bytes := batch{losses: info.losses(), records: make([]record, 0, len(entries))}, 1
		var f fields
		for _, entry := range entries {
			id := hashEntry(&f, entry)
			if !after.before(id) {
				return errors.New("its answer is not a stream's entries in order")
			}
			after, bytes = id, bytes+len(f.content)
			b.records = append(b.records, f.finish(id, 0))
			if id == info.first {
				b.records[len(b.records)-1].position = info.trimmed() + 1
			}
		}
		done := len(entries) < count || !after.before(end)
		if done && !info.last.before(end) {
			b.end = end
		}
		if s.tail = after; !yield(b, nil) || done {
			break
		}
		count = max(1, min(4*count, batchRecords, count*batchBytes/bytes))
	}
	return nil
}

// hashEntry gives f an entry's id and its fields, in their order, which the
// client's own type for entries would lose.
func hashEntry(f *fields, entry any) key {
	pair, _ := entry.([]any)
	if len(pair) != 2 {
		return key{}
	}
	id, _ := pair[0].(string)
	values, _ := pair[1].([]any)
	addField(f, "", id)
	f.shown = f.shown[:0]
	for i, value := range values {
		text, _ := value.(string)
		addField(f, [...]string{" ", "="}[i%2][:min(i, 1)], text)
	}
	return parseID(id)
}
