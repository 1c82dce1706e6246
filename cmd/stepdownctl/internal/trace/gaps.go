package trace

import (
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/strace"
)

// gapKind is a way for a trace to fall short. Each is reported once.
type gapKind uint8

const (
	lacking gapKind = iota
	unborn
	notFollowed
	filtered
	abbreviated
	broken
	cutShort
	crowded
	// A better strace line would not mend those that follow.
	namespaced
	unprivileged
	fileCaps
	untried
	tooMany
)

// evidence is what a log has shown of the way it was made.
type evidence struct {
	memory, startUp bool // calls that nobody filters for when looking at credentials
	changes         bool // a credential call
	spawns, others  bool // a clone or fork; an event of any thread but the first
}

func (v *evidence) add(call string, byAnother bool) {
	v.others = v.others || byAnother
	switch call {
	case "mmap", "mmap2", "brk":
		v.memory = true
	case "set_tid_address", "sched_getaffinity": // the C libraries and Go
		v.startUp = true
	}
}

// showsAll reports whether the log seems to have been made with no filter.
func (r *replay) showsAll() bool { return r.live || (r.seen.memory && r.seen.startUp) }

func (r *replay) garbled(e strace.Event) {
	name := plainName(e.Name)
	_, matters := changers[name]
	for _, part := range []string{"prctl", "execve", "clone", "fork", "vfork", "unshare", "setns"} {
		matters = matters || strings.HasPrefix(name, part)
	}
	if matters {
		r.report.gap(broken, fmt.Sprintf("line %d has only a part of a call to %s", e.Line, name))
	}
}

// forgetUnseenThreads keeps the threads that a log without -f leaves out from
// being taken for ones that were left behind.
func (r *replay) forgetUnseenThreads() {
	if r.seen.others || r.first.threads[r.first.pid] == nil {
		return
	}
	for id, t := range r.first.threads {
		if r.isFirst(t) {
			r.first.lead = t
		} else {
			delete(r.first.threads, id)
			delete(r.threads, id)
		}
	}
}

// checkEnd reports what can only be missed once the whole log has been read.
func (r *replay) checkEnd() {
	childrenMissing := r.seen.spawns && !r.seen.others
	if childrenMissing {
		r.report.gap(notFollowed, "the program starts threads or processes that the log does not follow")
	}
	running := -1
	for _, t := range r.threads {
		if p := t.process; !p.exiting && (p == r.first || !childrenMissing) && (running < 0 || p.pid < running) {
			running = p.pid
		}
	}
	if running >= 0 {
		r.report.gap(cutShort, "the log is cut short: it ends before "+processName(running)+" does")
	}
	switch {
	case r.showsAll():
	case !r.seen.changes:
		r.report.gap(filtered, "the log has only some of the program's calls, and none that changes credentials")
	default:
		r.report.note("the log has only some of the program's calls; it is taken to have all of %creds and %process. To be sure, use: " + straceLine)
	}
}
