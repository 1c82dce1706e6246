// Package forkexec starts a child, and finds out which call a kernel or a seccomp
// filter has refused if that fails.
package forkexec

import (
	"os"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Start is syscall.ForkExec, which makes a dozen calls and returns a bare errno.
// ENOSYS, EPERM and EINVAL come back in an os.SyscallError that names the call.
func Start(path string, args []string, attr *syscall.ProcAttr) (pid int, err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	old := maskStopSignals(unix.SIG_UNBLOCK) // the child gets this thread's mask
	defer setMask(old)
	pid, err = syscall.ForkExec(path, args, attr)
	if err == unix.ENOSYS || err == unix.EPERM || err == unix.EINVAL {
		err = os.NewSyscallError(refusedCall(err, attr), err)
	}
	return pid, err
}

// refusedCall repeats each call so that it has no effect. The kernel's own answer
// is then success, EBADF, EFAULT or ESRCH.
func refusedCall(refusal error, attr *syscall.ProcAttr) string {
	const noDescriptor, noProcess = ^uintptr(0), 1<<31 - 1
	for _, c := range [...]struct {
		name     string
		trap, a1 uintptr
	}{
		{"pipe2", unix.SYS_PIPE2, 0}, {"read", unix.SYS_READ, noDescriptor},
		{"setpgid", unix.SYS_SETPGID, noProcess}, {"chdir", unix.SYS_CHDIR, 0},
		{"dup3", unix.SYS_DUP3, noDescriptor}, {"fcntl", unix.SYS_FCNTL, noDescriptor},
		{"ioctl", unix.SYS_IOCTL, noDescriptor},
	} {
		if _, _, errno := unix.RawSyscall(c.trap, c.a1, 0, 0); errno == refusal {
			return c.name
		}
	}
	var signal int32 // this thread's own, which is set again
	if _, _, errno := unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_PDEATHSIG, uintptr(unsafe.Pointer(&signal)), 0); errno == 0 &&
		unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(signal), 0, 0, 0) == refusal {
		return "prctl(PR_SET_PDEATHSIG)"
	}
	if attr != nil && attr.Sys != nil && attr.Sys.Setsid { // which cannot be tried without effect
		return "fork/setsid/exec"
	}
	return "fork/exec"
}
