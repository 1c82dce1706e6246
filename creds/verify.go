package creds

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

// A method is a way to learn that the other threads are like this one.
type method int

const (
	readProc       method = iota // read each one's status file
	sameAnswers                  // make each repeat calls; the runtime dies if the answers differ
	thisThreadOnly               // none: exec is about to end them
)

// threads reaches and checks all threads of the process.
type threads struct {
	method method
	why    string   // the method is not readProc
	tasks  *taskDir // for readProc
	count  int
}

func openThreads(execFollows bool) (*threads, error) {
	if imitatesCgo() {
		if !execFollows {
			return nil, fault.Hint(errors.New("cannot reach every thread: a package such as purego imitates cgo in this program"),
				"build with CGO_ENABLED=1, or exec straight after the drop")
		}
		return &threads{method: thisThreadOnly, why: "with an imitation of cgo"}, nil
	}
	t := &threads{method: sameAnswers, why: "without /proc"}
	if linksCgo {
		t.method = thisThreadOnly
	}
	switch {
	case procfs.Emulated():
		if !execFollows {
			return nil, fault.Hint(errors.New("cannot reach every thread: an emulator such as qemu-user has some of its own"),
				"run on the machine's own architecture, or exec straight after the drop")
		}
		t.why = "under an emulator"
	case linksCgo && !procfs.IsOurs():
		// Threads are signalled by number, and the /proc of another PID
		// namespace has other numbers for them.
	default:
		if tasks, err := openTaskDir(); err == nil {
			t.method = readProc
			t.tasks = tasks
		}
	}
	if t.method == thisThreadOnly && !execFollows {
		return nil, fault.Hint(errors.New("cannot reach every thread: this program links cgo, and its /proc is not mounted"),
			"mount /proc, or build with CGO_ENABLED=0")
	}
	return t, nil
}

func (t *threads) close() {
	if t.tasks != nil {
		t.tasks.close()
	}
}

// match returns an error unless every thread is in the wanted state.
func (t *threads) match(want model.State) error {
	var inProc *model.State
	if t.method == readProc {
		inProc = &want
	}
	got, err := thisThread(inProc)
	if err == nil {
		err = compare(got, want)
	}
	if err == nil && t.method != readProc && len(want.Groups) == 0 {
		err = getgroupsAnswers()
	}
	if err != nil {
		return fmt.Errorf("the calling thread: %w", err)
	}
	switch t.method {
	case readProc:
		t.count, err = t.tasks.match(want)
		if err != nil {
			return err
		}
		if t.tasks.hidesNoNewPrivs && want.NoNewPrivs && !linksCgo {
			return t.question(want)
		}
	case sameAnswers:
		return t.question(want)
	}
	return nil
}

// question has every thread repeat the calls that return their answer. With
// getresuid all threads would fill one buffer and agree on 0.
func (t *threads) question(want model.State) error {
	var bits uintptr = unix.PR_GET_SECUREBITS
	if _, err := askSecurebits(); err != nil {
		bits = unix.PR_GET_KEEPCAPS
	}
	for _, q := range [...]struct {
		trap, option uintptr
		id           uint32
	}{
		{trap: sysGetuid, id: uint32(want.UID.Real)}, {trap: sysGeteuid, id: uint32(want.UID.Effective)},
		{trap: sysGetgid, id: uint32(want.GID.Real)}, {trap: sysGetegid, id: uint32(want.GID.Effective)},
		{trap: sysGetgroups},
		{trap: unix.SYS_PRCTL, option: bits},
		{trap: unix.SYS_PRCTL, option: unix.PR_GET_NO_NEW_PRIVS},
	} {
		// On a 32-bit machine the highest IDs look like errors.
		if err := t.everywhere(q.trap, q.option, 0, 0); err != nil && err != unix.Errno(-q.id) {
			return fmt.Errorf("cannot question the other threads: %w", err)
		}
	}
	return nil
}

// restate covers what no call returns, the saved IDs and the capabilities: every
// thread is told to be exactly what it should be already.
func (t *threads) restate(s model.State) error {
	if t.method != sameAnswers {
		return nil
	}
	for _, call := range []model.Call{
		model.Setresgid(s.GID.Real, s.GID.Effective, s.GID.Saved),
		model.Setresuid(s.UID.Real, s.UID.Effective, s.UID.Saved),
		model.Capset(s.Permitted, s.Effective, s.Inheritable),
	} {
		if err := t.call(call); err != nil {
			return refused(call, err)
		}
	}
	return nil
}

func (t *threads) proof() string {
	switch t.method {
	case readProc:
		proof := fmt.Sprintf("read all %d threads back from /proc", t.count)
		if t.tasks.hidesNoNewPrivs && linksCgo {
			return proof + ", which does not show no_new_privs here: only this thread's was read"
		} else if t.tasks.hidesNoNewPrivs {
			return proof + ", which does not show no_new_privs here: where it must be set, every thread was asked"
		}
		return proof
	case sameAnswers:
		return t.why + ": read this thread back, and had every thread confirm its IDs and capabilities by system calls"
	}
	return t.why + ": read this thread back, the only one that outlives exec"
}

// compare returns the first difference between two threads' credentials.
func compare(got, want model.State) error {
	switch {
	case got.UID != want.UID:
		return differs("uids", got.UID, want.UID)
	case got.GID != want.GID:
		return differs("gids", got.GID, want.GID)
	case !slices.Equal(got.Groups, want.Groups):
		return differs("groups", got.Groups, want.Groups)
	case got.Permitted != want.Permitted:
		return differs("permitted capabilities", got.Permitted, want.Permitted)
	case got.Effective != want.Effective:
		return differs("effective capabilities", got.Effective, want.Effective)
	case got.Inheritable != want.Inheritable:
		return differs("inheritable capabilities", got.Inheritable, want.Inheritable)
	case got.Ambient != want.Ambient:
		return differs("ambient capabilities", got.Ambient, want.Ambient)
	case got.Bounding != want.Bounding:
		return differs("bounding set", got.Bounding, want.Bounding)
	case got.Securebits != want.Securebits:
		return differs("securebits", got.Securebits, want.Securebits)
	case got.NoNewPrivs != want.NoNewPrivs:
		return differs("no_new_privs", got.NoNewPrivs, want.NoNewPrivs)
	}
	return nil
}

func differs[T model.IDs[UID] | model.IDs[GID] | []GID | model.CapSet | model.Securebits | bool](what string, got, want T) error {
	return fmt.Errorf("has %s %v, expected %v", what, got, want)
}
