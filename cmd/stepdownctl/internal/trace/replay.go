package trace

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/simulate"
	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/strace"
	"github.com/stepdown-project/stepdown/creds/model"
)

// maxThreads bounds memory for a log in which threads never end.
const maxThreads = 1 << 15

// replay follows the threads of one log.
type replay struct {
	start  model.State
	live   bool // the program is running here, under our own strace
	report *Report

	threads   map[int]*thread
	first     *process
	lingering []*process // ended, but may yet turn out to have been a master
	seen      evidence

	onStep func(*thread, *step)
	onEnd  func(*process)
}

func newReplay(start model.State) *replay {
	return &replay{
		start: start, report: newReport(), threads: map[int]*thread{},
		onStep: func(*thread, *step) {}, onEnd: func(*process) {},
	}
}

func newLiveReplay(start model.State) *replay {
	r := newReplay(start)
	r.live, r.report.live = true, true
	return r
}

func (r *replay) handle(e strace.Event) {
	t := r.threads[e.PID]
	switch e.Kind {
	case strace.Call:
		r.call(e)
	case strace.Garbled:
		r.garbled(e)
	case strace.Named:
		r.name(e.PID)
	case strace.Signal:
		if t != nil {
			t.process.asked = t.process.asked || e.Name == "SIGTERM" || e.Name == "SIGINT" || e.Name == "SIGQUIT"
			t.process.broadcasts = t.process.broadcasts || e.Name == "SIGRT_1"
		}
	case strace.Exit:
		if t != nil {
			r.seen.others = r.seen.others || !r.isFirst(t)
			r.forgetUnseenThreads()
			t.process.status, t.process.signal = e.Status, strings.Clone(e.Name)
			t.process.asked = t.process.asked || e.Name == "SIGKILL"
			r.endThread(t, func(*thread) bool { return true })
		}
	}
}

func (r *replay) isFirst(t *thread) bool { return t.process == r.first && t.id == r.first.pid }

func (r *replay) call(e strace.Event) {
	name := plainName(e.Name)
	c, readable := decode(name, e)
	t := r.threads[e.Former]
	if e.Former == 0 || t == nil {
		t = r.threads[e.PID]
	}
	if t == nil {
		if r.first != nil && c.Op == 0 && e.Child == 0 && !e.Execs() {
			return
		}
		t = r.adopt(e)
		if t == nil {
			return
		}
	}
	r.seen.add(name, !r.isFirst(t))
	t.account(name, e)

	switch {
	case name == "exit" || name == "exit_group":
		r.exit(t, e)
	case e.Child != 0:
		r.spawn(t, e)
	case e.Execs():
		r.exec(t, e)
	case !e.Returned() || t.unfollowed:
	case c.Op != 0 && readable:
		r.change(t, c, e)
	case c.Op != 0 && e.OK():
		r.report.gap(abbreviated, fmt.Sprintf("line %d does not show all the arguments of %s", e.Line, name))
		t.setGroups = t.setGroups || c.Op == model.OpSetgroups
	case e.OK():
		r.move(t, name, e)
		r.readBack(t, name, e)
	}
}

// account notes what kind of thing the thread has been doing.
func (t *thread) account(name string, e strace.Event) {
	p := t.process
	if _, changes := changers[name]; changes || name == "prctl" {
		if t.calls == nil {
			t.calls = map[string]int{}
		}
		if _, ok := t.calls[e.Name]; ok || len(t.calls) < 2*len(changers) {
			t.calls[strings.Clone(e.Name)]++
		}
		return
	}
	switch name {
	case "exit", "futex", "madvise", "munmap", "mprotect", "sigaltstack", "sched_yield",
		"rt_sigprocmask", "rt_sigreturn", "tgkill", "getpid", "gettid", "rseq", "set_robust_list":
		return // how threads start, end, and pass a change on to each other
	case "write", "writev":
		if fd, _ := e.Arg(0).Int(); fd == 2 {
			p.effort.complaints++
		} else {
			p.effort.work++
		}
	case "open", "openat", "creat", "socket", "bind", "connect", "chdir", "mkdir", "mkdirat", "unlink", "unlinkat":
		p.effort.work++
	}
	t.lastWork = e.Line
	p.settled = p.settled || t == p.lead
}

// adopt takes on the first thread of the log, or one whose start the log lacks.
func (r *replay) adopt(e strace.Event) *thread {
	p := &process{pid: e.PID, threads: map[int]*thread{}}
	t := &thread{id: e.PID, process: p, state: r.start}
	if r.first == nil {
		r.first, p.place = p, r.startingPlace()
		if !strings.HasPrefix(e.Name, "execve") {
			r.report.gap(lacking, "the log does not begin with the exec of a program, so the state it starts from is a guess")
		}
	} else {
		t = r.first.lead.child(e.PID, p)
		t.guessed, p.parent, r.first.forked = true, r.first, true
		r.report.gap(unborn, fmt.Sprintf("the log does not show the clone or fork that made %d, so the state it starts from is a guess", e.PID))
	}
	if !r.register(t) {
		return nil
	}
	return t
}

func (r *replay) register(t *thread) bool {
	if stale := r.threads[t.id]; stale != nil { // its end was not logged, and its number is in use again
		r.endThread(stale, func(*thread) bool { return false })
	}
	if len(r.threads) >= maxThreads {
		r.report.gap(crowded, fmt.Sprintf("more than %d threads seem to be alive at once, and the rest were not followed", maxThreads))
		return false
	}
	r.threads[t.id] = t
	t.process.add(t)
	return true
}

func (r *replay) name(pid int) {
	t := r.threads[0]
	if t == nil || r.threads[pid] != nil {
		return
	}
	delete(r.threads, 0)
	delete(t.process.threads, 0)
	t.id, t.process.pid = pid, pid
	r.threads[pid], t.process.threads[pid] = t, t
}

func (r *replay) spawn(t *thread, e strace.Event) {
	if e.Child == t.id { // a number from another PID namespace
		return
	}
	p, flags := t.process, e.CloneFlags()
	if flags == "" && strings.HasPrefix(e.Name, "clone") {
		r.report.gap(abbreviated, fmt.Sprintf("line %d does not show the flags of %s", e.Line, e.Name))
	}
	if !hasFlag(flags, "CLONE_THREAD", unix.CLONE_THREAD) {
		p.forked = true
		p.ancestors(func(*process) {})
		p = &process{pid: e.Child, ppid: p.pid, parent: p, program: p.program, startedAs: p.program, place: p.place, threads: map[int]*thread{}}
	}
	child := t.child(e.Child, p)
	r.seen.spawns = true
	if r.register(child) {
		r.enter(child, flags)
	}
}

func (r *replay) exec(t *thread, e strace.Event) {
	p, isCommand := t.process, t.process == r.first && t.process.program == ""
	// Only the calling thread survives, under the process's own ID.
	for id := range p.threads {
		delete(r.threads, id)
	}
	clear(p.threads)
	t.id, p.lead, p.others = e.PID, nil, nil
	r.register(t)

	path := programOf(e)
	if path != "/proc/self/exe" || p.program == "" {
		p.program = path
	}
	if isCommand {
		p.startedAs = path
	}
	if t.unfollowed || (isCommand && !r.live) {
		return
	}
	c := model.Call{Op: model.OpExec, File: r.inspect(t, path)}
	if isCommand && c.File == (model.File{}) {
		t.state = force(t.state, c)
		return
	}
	r.record(t, c, model.OK, e)
}

// change believes the kernel, and reports where the model would have been wrong.
func (r *replay) change(t *thread, c model.Call, e strace.Event) {
	r.seen.changes = true
	if c.Op == model.OpSetfsuid || c.Op == model.OpSetfsgid {
		r.readBack(t, plainName(e.Name), e)
		if c.UIDs[0] == model.NoUID || c.GIDs[0] == model.NoGID { // it only asks
			return
		}
	}
	result := model.OK
	if e.Errno != "" {
		result = model.Result(strings.Clone(e.Errno))
	}
	if _, predicted := model.Linux().Apply(t.state, c); !e.Injected {
		r.compare(t, e, result == predicted, func() string { return fmt.Sprintf("%s gave %s, and the model says %s", c, result, predicted) })
	}
	r.record(t, c, result, e)
}

func (r *replay) record(t *thread, c model.Call, result model.Result, e strace.Event) {
	p := t.process
	s := &step{
		Step:  simulate.Step{Call: c, Result: result, Before: t.state, After: t.state},
		owner: p, program: p.program, effort: p.effort,
		syscall: strings.Clone(e.Name), nth: t.calls[e.Name], injected: e.Injected,
	}
	if result == model.OK && !e.Injected {
		s.After = force(t.state, c)
	}
	var forgotten *step
	t.steps, forgotten = appendStep(t.steps, s)
	if forgotten != nil && forgotten.owner == p {
		t.forgotten++
	}
	t.state, t.changes, t.setGroups = s.After, t.changes+1, t.setGroups || c.Op == model.OpSetgroups
	if t.changes > p.lead.changes {
		p.lead = t
	}
	if !s.After.Equal(s.Before) {
		p.lastChange, p.settled = e.Line, false
	}
	if s.Before.UID.Has(0) && !s.After.UID.Has(0) {
		p.ancestors(func(a *process) { a.master = true })
	}
	r.onStep(t, s)
}

// exit takes the call as the end, since strace -qq logs no other.
func (r *replay) exit(t *thread, e strace.Event) {
	p := t.process
	status, _ := e.Arg(0).Int()
	if e.Name == "exit_group" || len(p.threads) == 1 {
		p.exiting, p.status = true, int(uint8(status))
	}
	if e.Name == "exit_group" && len(p.threads) > 1 {
		return
	}
	// glibc passes no change on to a thread that has begun to end. One that was
	// left behind has gone on working, which a filtered log cannot show.
	r.endThread(t, func(lead *thread) bool {
		worked := t.lastWork > p.lastChange || (!r.showsAll() && !p.broadcasts)
		return t.changes < lead.changes && worked
	})
}

func (r *replay) endThread(t *thread, counts func(lead *thread) bool) {
	p := t.process
	delete(r.threads, t.id)
	p.remove(t, counts)
	if len(p.threads) > 0 {
		return
	}
	if p != r.first && !r.seen.others { // the log has nothing of it but its number
		return
	}
	r.onEnd(p)
	const mostLingering = 256
	if p.forked && !p.master && p.restoredRoot() && len(r.lingering) < mostLingering {
		r.lingering = append(r.lingering, p)
		return
	}
	r.retire(p)
}

func (r *replay) retire(p *process) {
	if p.ppid == 0 && p != r.first && !p.lead.guessed {
		p.ppid = r.first.pid // it had no number yet when it forked
	}
	p.story = r.report.add(p, judge(p, r.start), p == r.first)
	p.done, p.threads, p.others = true, nil, nil
	if p != r.first {
		p.lead = nil // its steps lead to earlier processes, and theirs to more
	}
}

// finish judges the processes that the log leaves running.
func (r *replay) finish() *Report {
	r.checkEnd()
	r.forgetUnseenThreads()
	for _, id := range slices.Sorted(maps.Keys(r.threads)) {
		t := r.threads[id]
		// The log may end while a change is on its way round the threads.
		r.endThread(t, func(*thread) bool { return t.process.settled || t.process.exiting })
	}
	for _, p := range r.lingering {
		p.unseenChildren = !r.seen.others
		r.retire(p)
	}
	r.report.close()
	return r.report
}
