package terminal

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/seccomp"
)

// Guard makes TIOCSTI and TIOCLINUX fail in this process and all that it starts.
// Both can type into the terminal, and the caller's shell would run what was
// typed. The kernel wants CAP_SYS_ADMIN or no_new_privs for this.
func Guard() error {
	filter := guardFilter(seccomp.ABIs())
	_, err := filter.Install(unix.SECCOMP_FILTER_FLAG_TSYNC)
	if _, refused := errors.AsType[*os.SyscallError](err); refused {
		// This filters only the calling thread. That is the main one, from which
		// every program is started.
		if older := filter.InstallByPrctl(); older != nil {
			return fmt.Errorf("%w; %w", err, older)
		}
	} else if err != nil {
		return err
	}
	// There is no descriptor -1, so only the filter can answer EPERM.
	_, _, errno := unix.RawSyscall(unix.SYS_IOCTL, ^uintptr(0), unix.TIOCSTI, 0)
	if errno != unix.EPERM {
		return seccomp.ErrNoEffect
	}
	return nil
}

func guardFilter(abis []seccomp.ABI) seccomp.Code {
	refuse := seccomp.Fail(unix.EPERM)
	judge := slices.Concat(seccomp.Argument(1),
		seccomp.IfEqual(unix.TIOCSTI, refuse), seccomp.IfEqual(unix.TIOCLINUX, refuse), seccomp.Allow())
	filter := seccomp.ForEachABI(abis, func(abi seccomp.ABI) seccomp.Code {
		var code seccomp.Code
		for _, number := range ioctlNumbers(abi) {
			code = append(code, seccomp.IfEqual(number, judge)...)
		}
		return append(code, seccomp.Allow()...)
	})
	return append(filter, seccomp.Allow()...)
}

// ioctlNumbers includes x32's, whose programs may run under the guard.
func ioctlNumbers(abi seccomp.ABI) []uint32 {
	const onX32 = 514
	native := abi.Number("ioctl")
	if abi.Arch != unix.AUDIT_ARCH_X86_64 {
		return []uint32{native}
	}
	return []uint32{native, seccomp.X32 | onX32, onX32, seccomp.X32 | native} // the last two worked before Linux 5.4
}
