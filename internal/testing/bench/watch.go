package main

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/crypto/groupkeys"
)

// watchedMessages is what each of the many rooms holds.
const watchedMessages = 10

func (b *bench) watch() {
	b.watchManyRooms()
	b.watchCatchingUp()
	b.method("watch", "`watch --all --listen` starts in an empty home, on rooms of two members and %d messages each in `serve`. Its memory is the peak "+
		"resident size once all are consistent and /metrics has been read. For catching up, a new watcher and a member that was away "+
		"take turns on one history of %s messages, each with a synced store; the medians of %d.", watchedMessages, number(b.watchedHistory()), catchUpRuns)
}

func (b *bench) watchedHistory() int { return b.size(100_000, 100) }

func (b *bench) watchManyRooms() {
	labs := make([]*lab, b.size(1000, 3))
	inParallel(len(labs), 2, func(i int) {
		l := b.newLab(groupkeys.New, samepage.Policy{})
		l.admit()
		for n := range watchedMessages {
			m := l.online[n%2]
			must(m.Send(l.now, text))
			m.wake = l.now
			l.settle()
		}
		for _, m := range l.online {
			m.AckNow()
			m.wake = l.now
		}
		l.settle()
		labs[i], l.online = l, nil
	})
	url, home, page := b.serveLabs(labs...), b.newDir(), freeAddress()
	var pid int
	took := timed(func() {
		var alive func() bool
		pid, alive = b.daemon("--home", home, "watch", "--all", "--server", url, "--listen", page)
		b.await("the watcher's stores", func() bool { return alive() && len(must(samepage.Rooms(roomsIn(home)))) == len(labs) })
	})
	b.await("every room to be consistent", func() bool {
		rooms, _ := b.command(nil, "--home", home, "rooms", "--json")
		return strings.Count(rooms, `"verdict":"consistent"`) == len(labs)
	})
	require(strings.Count(get("http://"+page+"/metrics"), labs[0].room.String()) > 0, "the watcher has no metrics")
	title := fmt.Sprintf("One `watch` on %s rooms", number(len(labs)))
	if peak := peakResident(pid); peak > 0 {
		under(&b.report, title+", peak memory", peak, 200*megabyte, byteCount.String)
	}
	b.aside(title+", first start", "%s", duration(took))
}

func (b *bench) watchCatchingUp() {
	h := b.newHistory(b.watchedHistory())
	url, length := b.serveLabs(h.lab), h.founder().View().Chain.Head().N
	for _, m := range h.absent {
		h.homes = append(h.homes, b.newDir())
		h.save(m, roomsIn(h.homes[len(h.homes)-1]), url)
	}
	h.log, h.online, h.absent = nil, nil, nil // or the collector would be measured on them
	var watcher []time.Duration
	for _, home := range h.homes {
		b.comeBack(h, options(roomsIn(home), url))
		var room *samepage.Room
		b.profile("watch", func() {
			watcher = append(watcher, timed(func() {
				room = must(samepage.Watch(b.ctx, options(b.newDir(), url), h.room, samepage.WatchOptions{}))
				b.closeAtEnd(room)
				check(room.Sync(b.ctx))
			}))
		})
		require(must(room.Status(b.ctx)).Length == length, "the watcher did not read the whole history")
		check(room.Close())
	}
	b.faster("A watcher catching up, against a member", median(watcher), median(h.catchUp), 1)
}

// peakResident is the most memory that a process has held, or 0 where there is no /proc.
func peakResident(pid int) (peak byteCount) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if _, rest, found := strings.Cut(string(status), "VmHWM:"); found {
		must(fmt.Sscan(rest, &peak))
	}
	return peak * 1024
}

func freeAddress() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { check(listener.Close()) }()
	return listener.Addr().String()
}

func get(url string) string {
	response, err := http.Get(url)
	check(err)
	defer func() { _ = response.Body.Close() }()
	return string(must(io.ReadAll(response.Body)))
}
