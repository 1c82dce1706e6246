package refusals

import (
	"fmt"
	"hash/maphash"
	"io"
	"sync"
	"time"

	"github.com/stepdown-project/stepdown/internal/inert"
	"github.com/stepdown-project/stepdown/internal/logqueue"
)

const prefix = "stepdown: sandbox: "

// A service chooses the names, and may try a new one for each request. So only this
// many refusals are named for one remedy, and this many in all.
const mostPerRemedy, mostInAll = 100, 10000

// A caller is the process that was refused.
type caller struct {
	service string // "" if there is only one
	name    string
	pid     int
}

// A refusal is a line without its subject.
type refusal struct {
	what   string // such as "may not read /srv/a"
	remedy string // such as `allow it with read = ["/srv"]`
}

// A log names each refusal once. It is safe for concurrent use.
type log struct {
	out *logqueue.Queue

	mu        sync.Mutex
	seed      maphash.Seed
	said      map[uint64]bool
	perRemedy map[uint64]int
}

func newLog(out io.Writer) *log {
	lost := func(n int) string {
		return fmt.Sprintf("%s%d lines were lost, because standard error was full\n", prefix, n)
	}
	return &log{out: logqueue.New(out, lost), seed: maphash.MakeSeed(), said: map[uint64]bool{}, perRemedy: map[uint64]int{}}
}

func (l *log) say(who caller, r refusal) {
	text := fmt.Sprintf("%s (pid %d) %s; %s", who.name, who.pid, r.what, r.remedy)
	if who.service != "" {
		text = who.service + ": " + text
	}
	switch n := l.count(who.service, r); {
	case n == 0:
	case n < mostPerRemedy:
		l.write(text)
	default:
		l.write(text + " (more with this remedy will not be named)")
	}
	if l.isFull() {
		l.notice(fmt.Sprintf("%d refusals have been named, and no more will be", mostInAll))
	}
}

// count returns which one a refusal is among those of its remedy, or 0 if it is not
// to be named.
func (l *log) count(service string, r refusal) int {
	key := maphash.Comparable(l.seed, [2]string{service, r.what})
	remedy := maphash.Comparable(l.seed, [2]string{service, r.remedy})
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.said[key] || l.perRemedy[remedy] == mostPerRemedy || len(l.said) >= mostInAll {
		return 0
	}
	l.said[key] = true
	l.perRemedy[remedy]++
	return l.perRemedy[remedy]
}

func (l *log) isFull() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.said) >= mostInAll
}

// notice writes one of our own few texts, once.
func (l *log) notice(text string) {
	key := maphash.String(l.seed, text)
	l.mu.Lock()
	said := l.said[key]
	l.said[key] = true
	l.mu.Unlock()
	if !said {
		l.write(text)
	}
}

// write does not wait again for a reader that has kept an earlier line waiting.
func (l *log) write(text string) {
	keepsUp := l.out.Flush(time.Now())
	fmt.Fprintln(l.out, prefix+inert.Text(text))
	if keepsUp {
		l.out.Flush(time.Now().Add(longestDelay))
	}
}
