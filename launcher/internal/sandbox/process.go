package sandbox

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// ErrIncomplete marks an error of ConfineProcess after which the process may be partly confined.
var ErrIncomplete = errors.New("the process may be partly confined")

// ConfineProcess puts every thread of this process under a table's rules, and proves it.
func ConfineProcess(table *config.Sandbox, user User, trust safepath.Trust) (warnings []string, err error) {
	return thisKernel().confineProcess(table, user, trust)
}

func (k kernel) confineProcess(table *config.Sandbox, user User, trust safepath.Trust) (warnings []string, err error) {
	perThread := k.landlock >= withFiles && k.landlock < withThreads
	if perThread && !runtimeReachesAllThreads() {
		k.noLandlock = fmt.Errorf("in a program that links cgo, it takes %s (Linux 7.0) to reach every thread, and this kernel has %s", withThreads, k.landlock)
		k.landlock = 0
	}
	var remarks report.Remarks
	r, err := k.plan(table, &config.Config{}, user, trust, &remarks)
	if err != nil {
		return nil, err
	}
	r.PerThread = perThread

	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var program []string
	if self, err := os.Executable(); err == nil { // without it, the program cannot run itself again
		program = append(program, self)
	}
	p, err := r.prepare(program)
	defer p.close()
	remarks.Warn(p.warnings...)
	if err != nil {
		return remarks.Warnings, err
	}
	restrict := func() error { return r.restrictAllThreads(p.ruleset) }
	if err := r.enforceOnAllThreads(restrict, p.trials); err != nil {
		return remarks.Warnings, fmt.Errorf("%w: %w", ErrIncomplete, err)
	}
	return remarks.Warnings, nil
}

// enforceOnAllThreads repeats the proofs on a thread that is older than the sandbox,
// and so cannot have inherited it. Landlock has no state that could be read back.
func (r *Rules) enforceOnAllThreads(restrict func() error, t *trials) error {
	older := holdThread()
	defer older.release()
	if err := r.enforce(restrict, t, unix.SECCOMP_FILTER_FLAG_TSYNC); err != nil {
		return err
	}
	err := older.run(t.run)
	if err == nil && r.Seccomp {
		err = older.run(proveFilter)
	}
	if err != nil {
		return fmt.Errorf("on another thread, %w", err)
	}
	return nil
}

func (r *Rules) restrictAllThreads(s *ruleset) error {
	flags := r.logFlags(0)
	if !r.PerThread {
		return s.enforce(flags | unix.LANDLOCK_RESTRICT_SELF_TSYNC) // which also spreads no_new_privs
	}
	if errno := onAllThreads(unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1); errno != 0 {
		return fmt.Errorf("no_new_privs: %w", errno)
	}
	if errno := onAllThreads(unix.SYS_LANDLOCK_RESTRICT_SELF, uintptr(s.fd), flags); errno != 0 {
		return os.NewSyscallError("landlock_restrict_self", errno)
	}
	return nil
}

// onAllThreads makes a call on this thread and, if that works, on all others. The
// runtime ends the process if their results differ.
func onAllThreads(trap, a1, a2 uintptr) unix.Errno {
	_, _, errno := syscall.AllThreadsSyscall(trap, a1, a2, 0) //nolint:forbidigo // it changes no ID or capability
	return errno
}

// runtimeReachesAllThreads is false with cgo, where the runtime answers ENOTSUP, and
// with an imitation of it such as purego, where it panics.
func runtimeReachesAllThreads() (reaches bool) {
	defer func() { _ = recover() }()
	return onAllThreads(unix.SYS_GETPID, 0, 0) == 0
}

// A heldThread runs functions on one thread, which is not the caller's.
type heldThread struct {
	work    chan func() error
	results chan error
}

func holdThread() heldThread {
	h := heldThread{make(chan func() error), make(chan error)}
	locked := make(chan struct{})
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		close(locked)
		for f := range h.work {
			h.results <- f()
		}
	}()
	<-locked
	return h
}

func (h heldThread) run(f func() error) error {
	h.work <- f
	return <-h.results
}

func (h heldThread) release() { close(h.work) }
