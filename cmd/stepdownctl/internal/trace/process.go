package trace

import (
	"slices"

	"github.com/stepdown-project/stepdown/creds/model"
)

type thread struct {
	id      int
	process *process
	state   model.State

	steps     []*step // since the start of the trace, inherited ones included
	changes   int     // how many there have been
	forgotten int     // how many of its process's own are no longer in steps
	setGroups bool    // one of them was setgroups

	calls    map[string]int // how often it has made each credential call
	lastWork int            // the line of its last call that was no part of a thread's ending

	guessed    bool // the log does not show where it came from
	unfollowed bool // it is somewhere the model cannot follow
}

// child returns a thread that starts as a copy of t.
func (t *thread) child(id int, p *process) *thread {
	c := *t
	c.id, c.process, c.steps, c.calls = id, p, slices.Clone(t.steps), nil
	if p != t.process {
		c.forgotten = 0
	}
	return &c
}

// differs disregards the filesystem IDs and the effective set. Those are how one
// thread acts for a user for a while, and it can undo either.
func (t *thread) differs(u *thread) bool {
	a, b := t.state, u.state
	a.UID.FS, a.GID.FS = b.UID.FS, b.GID.FS
	return a.UID != b.UID || a.GID != b.GID || a.Permitted != b.Permitted || !slices.Equal(a.Groups, b.Groups)
}

// effort counts calls, to tell a program that goes on from one that gives up.
type effort struct{ work, complaints int }

func (e effort) since(earlier effort) effort {
	return effort{e.work - earlier.work, e.complaints - earlier.complaints}
}

type process struct {
	pid, ppid int
	parent    *process // the nearest ancestor that has yet to be judged
	program   string
	startedAs string // its program before any exec of its own
	place     place

	threads map[int]*thread // those alive
	lead    *thread         // the one that has made the most changes
	others  []*thread       // that ended unlike the lead; one of each kind

	effort     effort
	lastChange int  // the line of the last change, by any thread
	settled    bool // a call has shown that the process is past that change
	broadcasts bool // glibc has been seen to pass a change on to its threads

	forked, master bool // it has started a process; one that gave up root
	unseenChildren bool // any of which may have
	asked          bool // it was sent a signal to stop
	exiting        bool
	status         int
	signal         string

	story *story // once it has been judged
	done  bool
}

func (p *process) add(t *thread) {
	p.threads[t.id] = t
	if p.lead == nil {
		p.lead = t
	}
}

// remove takes out a thread that has ended, and remembers it if counts says that
// its difference from the others matters. The last thread stays the lead.
func (p *process) remove(t *thread, counts func(lead *thread) bool) {
	delete(p.threads, t.id)
	if len(p.threads) == 0 {
		return
	}
	if t == p.lead {
		p.lead = nil
		for _, u := range p.threads {
			if p.lead == nil || u.changes > p.lead.changes || (u.changes == p.lead.changes && u.id < p.lead.id) {
				p.lead = u
			}
		}
	}
	const kinds = 8
	isAlike := func(u *thread) bool { return !t.differs(u) }
	if t.differs(p.lead) && counts(p.lead) && len(p.others) < kinds && !slices.ContainsFunc(p.others, isAlike) {
		p.others = append(p.others, t)
	}
}

// ancestors unlinks those that are done, so that a long line of them is not kept
// in memory.
func (p *process) ancestors(visit func(*process)) {
	for ; p != nil; p = p.parent {
		for p.parent != nil && p.parent.done {
			p.parent = p.parent.parent
		}
		if p.parent != nil {
			visit(p.parent)
		}
	}
}

// gaveUp reports whether the process ended as one does that has met an error.
func (p *process) gaveUp() bool { return !p.asked && (p.status != 0 || p.signal != "") }
