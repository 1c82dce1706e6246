package seccomp

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// Verdict runs a whole filter on one call as the kernel would, and returns a value
// such as unix.SECCOMP_RET_ALLOW. It knows the instructions that this package
// writes; any other gives unix.SECCOMP_RET_KILL_PROCESS.
func (c Code) Verdict(arch, number uint32, args ...uint64) uint32 {
	var data [argumentsAt + 6*8]byte
	binary.NativeEndian.PutUint32(data[numberAt:], number)
	binary.NativeEndian.PutUint32(data[archAt:], arch)
	for i, arg := range args {
		binary.NativeEndian.PutUint64(data[argumentsAt+8*i:], arg)
	}
	var loaded uint32
	for next := 0; next < len(c); next++ {
		in, passed := c[next], false
		switch in.Code {
		case unix.BPF_LD | unix.BPF_W | unix.BPF_ABS:
			loaded = binary.NativeEndian.Uint32(data[in.K:])
		case unix.BPF_ALU | unix.BPF_AND | unix.BPF_K:
			loaded &= in.K
		case unix.BPF_JMP | unix.BPF_JA:
			next += int(in.K)
		case unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K:
			passed = loaded == in.K
		case unix.BPF_JMP | unix.BPF_JGE | unix.BPF_K:
			passed = loaded >= in.K
		case unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K:
			passed = loaded&in.K != 0
		case unix.BPF_RET | unix.BPF_K:
			return in.K
		default:
			return unix.SECCOMP_RET_KILL_PROCESS
		}
		if passed {
			next += int(in.Jt)
		} else {
			next += int(in.Jf)
		}
	}
	return unix.SECCOMP_RET_KILL_PROCESS
}
