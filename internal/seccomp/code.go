// Package seccomp builds and installs seccomp filters, for every ABI that the
// machine's kernel may have.
package seccomp

import (
	"encoding/binary"
	"maps"
	"slices"

	"golang.org/x/sys/unix"
)

// Code is a filter, or a piece of one. The kernel runs it on every system call, and
// it ends at the first verdict that it reaches.
type Code []unix.SockFilter

// Offsets in struct seccomp_data.
const numberAt, archAt, argumentsAt = 0, 4, 16

// A Check judges one call. If it reaches no verdict, the next Check of that call
// does, and after the last the call is allowed.
type Check struct {
	Call string
	Code Code
}

// Build returns a filter that runs each ABI's checks. Calls of any other ABI, x32
// among them, fail with ENOSYS.
func Build(abis []ABI, checksFor func(ABI) []Check) Code {
	return slices.Concat(ForEachABI(abis, func(abi ABI) Code {
		byNumber := map[uint32]Code{}
		for _, check := range checksFor(abi) {
			if number := abi.Number(check.Call); number != 0 {
				byNumber[number] = append(byNumber[number], check.Code...)
			}
		}
		return slices.Concat(refuseX32(abi), dispatch(slices.Sorted(maps.Keys(byNumber)), byNumber))
	}), Fail(unix.ENOSYS))
}

// ForEachABI runs the code for the caller's ABI, with the call's number loaded. That
// code must end in a verdict. What follows is reached only from other ABIs.
func ForEachABI(abis []ABI, codeFor func(ABI) Code) Code {
	code := load(archAt)
	for _, abi := range abis {
		code = append(code, IfEqual(abi.Arch, load(numberAt), codeFor(abi))...)
	}
	return code
}

// refuseX32 shuts an ABI that most kernels lack. Before Linux 5.4 its numbers from
// 512 to 547 also worked without their bit.
func refuseX32(abi ABI) Code {
	if abi.numbering != onAMD64 {
		return nil
	}
	return ifAtLeast(512, ifAtLeast(X32, Fail(unix.ENOSYS)), ifAtLeast(548, Allow()), Fail(unix.ENOSYS))
}

// dispatch finds a call among sorted numbers by halving. The kernel runs a new
// filter once for every number, so a plain list would slow each launch.
func dispatch(calls []uint32, checks map[uint32]Code) Code {
	if half := len(calls) / 2; half > 1 {
		return slices.Concat(ifAtLeast(calls[half], dispatch(calls[half:], checks)), dispatch(calls[:half], checks))
	}
	var code Code
	for _, call := range calls {
		check := checks[call]
		if len(check) > 1 { // it has loaded an argument, so must not run into the next
			check = slices.Concat(check, Allow())
		}
		code = append(code, IfEqual(call, check)...)
	}
	return append(code, Allow()...)
}

// Only returns a filter that allows every call which c does not fail with errno.
func (c Code) Only(errno unix.Errno) Code {
	kept, allow := Fail(errno)[0], Allow()[0]
	only := slices.Clone(c)
	for i, in := range only {
		if in.Code == kept.Code && in != kept {
			only[i] = allow
		}
	}
	return only
}

func load(offset uint32) Code {
	return Code{{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}}
}

// Argument loads the lower half of an argument. The kernel ignores the upper half
// of one that is an int, so a filter must too.
func Argument(index uint32) Code {
	lower, _ := halves(index)
	return load(lower)
}

// UpperArgument loads the upper half of an argument, as of a pointer.
func UpperArgument(index uint32) Code {
	_, upper := halves(index)
	return load(upper)
}

func halves(index uint32) (lower, upper uint32) {
	offset := argumentsAt + 8*index
	bigEndian := binary.NativeEndian.Uint16([]byte{0, 1}) == 1
	if bigEndian {
		return offset + 4, offset
	}
	return offset, offset + 4
}

// Keep clears all but these bits of what was loaded.
func Keep(bits uint32) Code { return Code{{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: bits}} }

// Return ends the filter with a verdict, such as unix.SECCOMP_RET_TRACE.
func Return(verdict uint32) Code { return Code{{Code: unix.BPF_RET | unix.BPF_K, K: verdict}} }

// Allow lets the call go ahead.
func Allow() Code { return Return(unix.SECCOMP_RET_ALLOW) }

// Fail makes the call fail.
func Fail(errno unix.Errno) Code { return Return(unix.SECCOMP_RET_ERRNO | uint32(errno)) }

// IfEqual runs some code if what was last loaded is value.
func IfEqual(value uint32, then ...Code) Code { return branch(unix.BPF_JEQ, value, then) }

// IfAny runs some code if what was last loaded has any of these bits.
func IfAny(bits uint32, then ...Code) Code { return branch(unix.BPF_JSET, bits, then) }

func ifAtLeast(value uint32, then ...Code) Code { return branch(unix.BPF_JGE, value, then) }

func branch(test uint16, value uint32, then []Code) Code {
	const longestSkip = 255 // of a test; a plain jump has no limit
	body := slices.Concat(then...)
	condition := unix.SockFilter{Code: unix.BPF_JMP | test | unix.BPF_K, K: value}
	if len(body) > longestSkip {
		condition.Jt = 1
		return append(Code{condition, {Code: unix.BPF_JMP | unix.BPF_JA, K: uint32(len(body))}}, body...)
	}
	condition.Jf = uint8(len(body))
	return append(Code{condition}, body...)
}
