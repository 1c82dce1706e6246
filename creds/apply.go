package creds

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// Apply makes the plan's calls on every thread and verifies the result. It
// refuses unless every thread is in the state that the plan starts from, which
// Options.SoleChanger vouches for. proof says, for a log, how the result was
// verified.
func (p *Plan) Apply() (proof string, err error) {
	changing.Lock()
	defer changing.Unlock()
	if !p.execFollows { // else it is locked already, and locking may start a thread
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
	}

	threads, err := openThreads(p.execFollows)
	if err != nil {
		return "", err
	}
	defer threads.close()
	// The same call can succeed on two threads and leave them different, or
	// fail on one, which the runtime answers by ending the process.
	if !p.soleChanger {
		if err := threads.match(p.from); err != nil {
			return "", fmt.Errorf("before the change of identity: %w", err)
		}
	}

	for i, step := range p.steps {
		if err := threads.call(step.Call); err != nil {
			if i == 0 && !errors.Is(err, errOtherThread) {
				return "", refused(step.Call, err)
			}
			return "", fmt.Errorf("%w: %w", ErrIncomplete, refused(step.Call, err))
		}
	}

	if err := p.verify(threads); err != nil {
		return "", fmt.Errorf("%w: %w", ErrIncomplete, err)
	}
	return threads.proof(), nil
}

// verify avoids set*id calls of its own if the plan had none to make, since a
// seccomp filter may answer one with death.
func (p *Plan) verify(threads *threads) error {
	if err := threads.match(p.to); err != nil {
		return err
	}
	if p.setsIDs() || !p.soleChanger {
		if err := threads.restate(p.to); err != nil {
			return err
		}
	}
	if p.setsIDs() && p.permanent && p.to.UID.Real != 0 {
		return cannotRetake(p.from, p.to)
	}
	return nil
}

// refused words a failure that the model did not foresee.
func refused(call model.Call, err error) error {
	hint := "the kernel's own rules allow this; look for a seccomp filter, a security module, " +
		"or a user namespace that cannot be seen without /proc"
	takesIDs := call.Op.SetsUID() || call.Op.SetsGID() || call.Op == model.OpSetgroups
	if takesIDs && errors.Is(err, unix.EINVAL) {
		hint = mapHint
	}
	return fault.Hint(fmt.Errorf("%s failed: %w", call, err), cmp.Or(fault.HintOf(err), hint))
}

// cannotRetake tries to take back root and each old ID. It runs on this thread
// alone, which has been shown to be like the others.
func cannotRetake(old, now model.State) error {
	if err := retake("uid", sysSetresuid, old.UID, now.UID.Real); err != nil {
		return err
	}
	return retake("gid", sysSetresgid, old.GID, now.GID.Real)
}

func retake[T UID | GID](kind string, trap uintptr, old model.IDs[T], now T) error {
	const unchanged = ^uintptr(0)
	for i, id := range [...]T{0, old.Real, old.Effective, old.Saved} {
		triedAlready := i > 0 && id == 0
		if id == now || triedAlready {
			continue
		}
		if _, _, errno := unix.RawSyscall(trap, unchanged, uintptr(id), unchanged); errno == 0 {
			return fmt.Errorf("%s %d could be taken back", kind, id)
		}
	}
	return nil
}
