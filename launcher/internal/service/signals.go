package service

import (
	"fmt"
	"os"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/forkexec"
	"github.com/stepdown-project/stepdown/internal/signame"
)

// An action is the kernel's struct sigaction. Its layout varies, but on every
// architecture that stepdown is built for the handler comes first.
type action struct {
	handler uintptr
	rest    [4]uint64
}

const (
	sigDefault = 0
	sigIgnore  = 1
)

func sigaction(sig unix.Signal, set, old *action) error {
	const sigsetSize = 8
	if _, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(sig),
		uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(old)), sigsetSize, 0, 0); errno != 0 {
		return fmt.Errorf("cannot set the action for SIG%s: %w", signame.Of(sig), errno)
	}
	return nil
}

// Ignore ignores a signal, also across exec. Package os/signal does that for
// some signals only.
func Ignore(sig unix.Signal) error { return sigaction(sig, &action{handler: sigIgnore}, nil) }

// Disarm makes a signal harmless that Go leaves to the C library, and that would
// kill us. Ignoring it would be inherited by the service, and exec resets a
// handler. So it gets the runtime's own signal stack and flags, around a
// function that is one return instruction.
func Disarm(sig unix.Signal) error {
	var a action
	if err := sigaction(unix.SIGSEGV, nil, &a); err != nil {
		return err
	}
	handler := doNothing
	a.handler = **(**uintptr)(unsafe.Pointer(&handler))
	return sigaction(sig, &a, nil)
}

//go:nosplit
//go:norace
func doNothing() {}

// Suspend stops this process as a terminal's stop signal would by default, and
// returns when it is continued. The kernel lets it return at once if no shell
// could ever continue it: in an orphaned process group, or as PID 1.
func Suspend(sig unix.Signal) error {
	var old action
	if err := sigaction(sig, &action{handler: sigDefault}, &old); err != nil {
		return err
	}
	if err := unix.Tgkill(unix.Getpid(), unix.Gettid(), sig); err != nil {
		return err
	}
	return sigaction(sig, &old, nil)
}

// Die ends this process as the signal does by default. As PID 1, which the kernel
// shields from that, it exits with the status that a shell would show.
func Die(sig unix.Signal) {
	runtime.LockOSThread()
	forkexec.UnblockStopSignals()
	if sigaction(sig, &action{handler: sigDefault}, nil) == nil {
		_ = unix.Tgkill(unix.Getpid(), unix.Gettid(), sig) // the next line covers a failure
	}
	os.Exit(128 + int(sig))
}

// DeathSignal asks for a signal when the parent ends. A change of uid or gid
// clears the request, so it comes after the drop.
type DeathSignal struct {
	Parent int
	Signal unix.Signal
}

func (d DeathSignal) String() string {
	return "ask for SIG" + signame.Of(d.Signal) + " when the parent ends"
}

// Set fails if the parent has ended already.
func (d DeathSignal) Set() error {
	parent, sig := d.Parent, d.Signal
	var got int32
	err := os.NewSyscallError("prctl(PR_SET_PDEATHSIG)", unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(sig), 0, 0, 0))
	if err == nil {
		if _, _, errno := unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_PDEATHSIG, uintptr(unsafe.Pointer(&got)), 0); errno != 0 {
			err = os.NewSyscallError("prctl(PR_GET_PDEATHSIG)", errno)
		}
	}
	switch {
	case err != nil:
		return fmt.Errorf("cannot set the parent-death signal: %w", err)
	case unix.Signal(got) != sig:
		return fmt.Errorf("cannot set the parent-death signal: it is %d afterwards", got)
	case unix.Getppid() != parent:
		return fmt.Errorf("the parent, process %d, has ended already", parent)
	}
	return nil
}
