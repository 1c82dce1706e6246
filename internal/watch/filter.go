package watch

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/seccomp"
)

// traceMark tells our stops from those of another filter.
const traceMark = 0x5374

// Filter returns a filter that stops at each call that can have Attempts, and at the
// others that are named.
func Filter(others ...string) seccomp.Code {
	stop := seccomp.Return(unix.SECCOMP_RET_TRACE | traceMark)
	calls := slices.AppendSeq(slices.Clone(others), maps.Keys(decoders))
	var checks []seccomp.Check
	for _, call := range append(calls, "socketcall") {
		code := stop
		switch call {
		case "sendto": // with no address it is send, which some servers make for each reply
			const all = 1<<32 - 1
			code = slices.Concat(seccomp.Argument(4), seccomp.IfAny(all, stop), seccomp.UpperArgument(4), seccomp.IfAny(all, stop))
		case "ioctl":
			code = unless(1, commonIoctls(), stop)
		case "socketcall":
			code = seccomp.Argument(0)
			for _, number := range slices.Sorted(maps.Keys(socketcalls)) {
				code = append(code, seccomp.IfEqual(uint32(number), stop)...)
			}
		}
		checks = append(checks, seccomp.Check{Call: call, Code: code})
	}
	return seccomp.Build(seccomp.ABIs(), func(seccomp.ABI) []seccomp.Check { return checks })
}

// unless runs some code if an argument has none of these values.
func unless(argument uint32, values []uint32, then seccomp.Code) seccomp.Code {
	code := seccomp.Argument(argument)
	for _, value := range values {
		code = append(code, seccomp.IfEqual(value, seccomp.Allow())...)
	}
	return append(code, then...)
}

// trapMark tells our traps from those of a filter of the service's own. The rest of
// the 16 bits of data is the errno.
const trapMark, trapErrno = 0x5300, 0xff

// Trapping returns a filter that shows the watcher what another filter forbids.
//
// A call that a filter fails never reaches a tracer. Of the verdicts that outrank
// that one, a trap does. It does not run the call either, so no fault of the
// watcher's can let it through. The watcher swallows the SIGSYS, and gives the call
// the other filter's errno.
//
// A call that fails as on a kernel without the feature, such as clone3, is left
// alone: programs fall back, and no rule is missing.
func Trapping(other seccomp.Code) seccomp.Code {
	code := slices.Clone(other)
	for i, instruction := range code {
		if instruction.Code != unix.BPF_RET|unix.BPF_K {
			continue
		}
		errno := unix.Errno(instruction.K & unix.SECCOMP_RET_DATA)
		fails := instruction.K&unix.SECCOMP_RET_ACTION_FULL == unix.SECCOMP_RET_ERRNO
		code[i].K = unix.SECCOMP_RET_ALLOW
		if fails && (errno == unix.EPERM || errno == unix.EACCES) {
			code[i].K = unix.SECCOMP_RET_TRAP | trapMark | uint32(errno)
		}
	}
	return code
}
