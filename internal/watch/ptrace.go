package watch

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ErrUnreadable says that a process keeps its memory, or its descriptors, from us.
var ErrUnreadable = errors.New("the process is not dumpable, or has changed its user")

func ptrace(request int, t Thread, address, data uintptr) error {
	if _, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, uintptr(request), uintptr(t), address, data, 0, 0); errno != 0 {
		return os.NewSyscallError("ptrace", errno)
	}
	return nil
}

func ptraceInto(request int, t Thread, address uintptr, data unsafe.Pointer) error {
	if _, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, uintptr(request), uintptr(t), address, uintptr(data), 0, 0); errno != 0 {
		return os.NewSyscallError("ptrace", errno)
	}
	return nil
}

// syscallInfo is struct ptrace_syscall_info.
type syscallInfo struct {
	op   uint8
	_    [3]uint8
	arch uint32
	_    [2]uint64
	// At an entry these are the number and the arguments. At an exit they are the
	// result, and a byte that says whether that is an error.
	words [7]uint64
	data  uint32 // of the filter's verdict
}

func (t Thread) syscallInfo() (info syscallInfo, err error) {
	err = ptraceInto(unix.PTRACE_GET_SYSCALL_INFO, t, unsafe.Sizeof(info), unsafe.Pointer(&info))
	return info, err
}

func (info syscallInfo) result() (int64, unix.Errno) {
	value := int64(info.words[0])
	if failed := binary.NativeEndian.AppendUint64(nil, info.words[1])[0] != 0; !failed {
		return value, 0
	}
	const firstRestart, lastRestart = 512, 516 // the kernel's own words for an interrupted call
	if -value >= firstRestart && -value <= lastRestart {
		return -1, unix.EINTR
	}
	return -1, unix.Errno(-value)
}

// trappedCall returns the call that a filter from Trapping has sent SIGSYS for, or nil.
func (t Thread) trappedCall() *Call {
	const bySeccomp = 1 // SYS_SECCOMP
	var info struct {
		_, data, code int32
		_             uintptr
		number, arch  uint32
		_             [128]byte // room for the rest of a siginfo_t
	}
	if ptraceInto(unix.PTRACE_GETSIGINFO, t, 0, unsafe.Pointer(&info)) != nil {
		return nil
	}
	if info.code != bySeccomp || info.data&^trapErrno != trapMark {
		return nil
	}
	return &Call{
		Thread: t, Name: abiOf(info.arch).Name(info.number), Trapped: true,
		Result: -1, Errno: unix.Errno(info.data & trapErrno),
	}
}

// read needs no more than being attached, unlike process_vm_readv and /proc/PID/mem.
func (t Thread) read(address uint64, size int) ([]byte, error) {
	if uint64(uintptr(address)) != address { // a 64-bit service of a 32-bit stepdown
		return nil, ErrUnreadable
	}
	data := make([]byte, size)
	_, err := unix.PtracePeekData(int(t), uintptr(address), data)
	switch err {
	case nil:
		return data, nil
	case unix.ESRCH:
		return nil, err
	}
	return nil, ErrUnreadable
}

// text reads a path.
func (t Thread) text(address uint64) (string, error) {
	const piece = 32 // which divides a page, as the next one may not be mapped
	var text []byte
	for len(text) < unix.PathMax {
		next := address + uint64(len(text))
		data, err := t.read(next, int(piece-next%piece))
		if err != nil {
			return "", err
		}
		data, _, ended := bytes.Cut(data, []byte{0})
		text = append(text, data...)
		if ended {
			return string(text), nil
		}
	}
	return "", unix.ENAMETOOLONG
}

func (t Thread) words(address uint64, count, wordSize int) ([]uint64, error) {
	data, err := t.read(address, count*wordSize)
	if err != nil {
		return nil, err
	}
	words := make([]uint64, count)
	for i := range words {
		if wordSize == 4 {
			words[i] = uint64(binary.NativeEndian.Uint32(data[4*i:]))
		} else {
			words[i] = binary.NativeEndian.Uint64(data[8*i:])
		}
	}
	return words, nil
}
