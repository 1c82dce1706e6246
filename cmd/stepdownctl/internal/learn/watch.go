package learn

import (
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/strace"
	"github.com/stepdown-project/stepdown/internal/confinement"
)

// A role is what a thread is to the sandbox.
type role uint8

const (
	launching role = iota // stepdown itself, or its supervisor
	marked                // the same, about to become the service
	beside                // a hook or a probe, or a descendant of one
	behindEnv             // the service, while it is the env of a #! line
	serving               // the service, or a descendant
)

type thread struct {
	role  role
	place *place
}

// A place is where paths start. Threads share one after CLONE_FS.
type place struct{ root, cwd string }

// A watcher follows every thread of a launch, and collects the service's needs.
type watcher struct {
	needs
	blind bool // strace could not name a file that was opened

	begun    bool
	start    place
	threads  map[int]*thread
	family   map[int]bool    // the IDs that the service's threads have had
	ownPorts map[uint16]bool // the TCP ports that it has been told it has
	abstract map[string]bool // the abstract sockets that it has bound
}

func newWatcher(workdir string) *watcher {
	return &watcher{
		needs: newNeeds(), start: place{"/", workdir},
		threads: map[int]*thread{}, family: map[int]bool{}, ownPorts: map[uint16]bool{}, abstract: map[string]bool{},
	}
}

// tracedCalls leaves out stat and its kin, which no sandbox restricts.
func tracedCalls() []string {
	calls := strings.Fields("prlimit64 chdir fchdir chroot open openat openat2 creat truncate truncate64 ioctl socket bind getsockname connect sendto sendmsg")
	calls = slices.AppendSeq(calls, maps.Keys(changedEntries))
	for _, names := range capabilityCalls {
		calls = append(calls, strings.Fields(names)...)
	}
	for _, group := range confinement.Groups() {
		calls = append(calls, group.Calls...)
	}
	slices.Sort(calls)
	return slices.Compact(calls)
}

func (w *watcher) handle(e strace.Event) {
	delete(w.threads, e.Former)
	t := w.threads[e.PID]
	if t == nil {
		t = &thread{launching, new(w.start)}
		// The parent of any but the first was killed inside its fork. If that was
		// not the service, a rule too many is the lesser harm.
		if !w.started.IsZero() && e.Kind != strace.Exit {
			t.role = serving
		}
		w.threads[e.PID] = t
	}
	if e.Kind == strace.Exit {
		delete(w.threads, e.PID)
		return
	}
	if e.Child != 0 {
		w.spawn(t, e)
	}
	if t.role >= behindEnv {
		w.count(t, e)
	} else if t.role != beside {
		w.advance(t, e)
	}
	t.move(e)
}

func (w *watcher) spawn(parent *thread, e strace.Event) {
	child := *parent
	if !e.CloneFlags().Has("CLONE_FS") {
		child.place = new(*parent.place)
	}
	if child.role == marked { // as root, the launcher may raise the limit for itself
		child.role = launching
	}
	if w.threads[e.Child] = &child; child.role == serving {
		w.family[e.Child] = true
	}
}

// advance follows a thread of the launcher to what it becomes.
func (w *watcher) advance(t *thread, e strace.Event) {
	file, isExec := t.executed(e)
	switch {
	case isMark(e):
		t.role = marked
	case !isExec:
	case t.role == marked:
		w.command(t, e, file)
	case !w.begun: // strace's exec of the launcher
		w.begun = true
	case e.OK() && e.Arg(0) != `"/proc/self/exe"`: // by which it starts a child of its own
		t.role = beside
	}
}

// command takes an exec that every sandbox allows.
func (w *watcher) command(t *thread, e strace.Event, file string) {
	files := programFiles(file, t.place.cwd)
	for _, f := range files {
		w.program[f] = true
	}
	if !e.OK() { // a script with no #! line, which a shell is about to be given
		return
	}
	if w.started.IsZero() {
		w.started = time.Now()
	}
	w.family[e.PID], t.role = true, serving
	if slices.ContainsFunc(files, func(f string) bool { return path.Base(f) == "env" }) {
		t.role = behindEnv
	}
}

// count takes an event of the service's.
func (w *watcher) count(t *thread, e strace.Event) {
	if e.Kind == strace.Garbled {
		w.warn("a call to " + e.Name + " could not be read, so a rule may be missing")
	}
	if e.Kind != strace.Call {
		return
	}
	if file, isExec := t.executed(e); isExec && t.role == behindEnv {
		w.command(t, e, file)
	} else if isExec {
		for _, f := range programFiles(file, t.place.cwd) {
			w.add(runs, f, "")
		}
	}
	w.fileCall(t, e)
	w.socketCall(t, e)
	w.refusedCall(e)
	w.signalCall(e)
	w.caps |= capabilitiesUsed(e)
}

// executed returns the file of an exec that got past the check of permission.
func (t *thread) executed(e strace.Event) (file string, ok bool) {
	if !e.OK() && e.Errno != unix.ErrnoName(unix.ENOEXEC) {
		return "", false
	}
	switch e.Name {
	case "execve":
		return t.target(e, operand{noFolder, 0}), true
	case "execveat":
		return t.target(e, operand{0, 1}), true
	}
	return "", false
}

// move keeps the thread's place up to date.
func (t *thread) move(e strace.Event) {
	if !e.OK() {
		return
	}
	to, known := &t.place.cwd, ""
	switch first := e.Arg(0); {
	case e.Name == "chdir":
		known = t.target(e, operand{noFolder, 0})
	case e.Name == "chroot":
		to, known = &t.place.root, t.target(e, operand{noFolder, 0})
	case e.Name == "fchdir", strings.HasPrefix(string(first), "AT_FDCWD"): // the directory may have been renamed
		known = first.Path()
	case e.Name == "unshare" && (first.Has("CLONE_FS") || first.Has("CLONE_NEWNS")):
		t.place = new(*t.place)
	}
	if path.IsAbs(known) {
		*to = known
	}
}
