package watch

import (
	"encoding/binary"
	"errors"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A layout says where things are in a thread's NT_PRSTATUS, counted in words.
type layout struct {
	wordSize int
	result   int
	number   int // of the call; 0 except on x86, where a tracer can skip or restart one
}

// layouts returns this machine's, by their size in bytes. The thread's mode picks
// one, and not the tracer's.
func layouts() map[int]layout {
	switch runtime.GOARCH {
	case "amd64", "386":
		return map[int]layout{216: {8, 10, 15}, 68: {4, 6, 11}}
	case "arm64", "arm":
		return map[int]layout{272: {8, 0, 0}, 72: {4, 0, 0}}
	case "ppc64le":
		return map[int]layout{384: {8, 3, 0}}
	case "s390x":
		return map[int]layout{216: {8, 4, 0}}
	case "riscv64":
		return map[int]layout{256: {8, 10, 0}}
	}
	return nil
}

type registers struct {
	layout
	data []byte
}

func (t Thread) registers() (registers, error) {
	data, err := t.transfer(unix.PTRACE_GETREGSET, make([]byte, 512))
	if err != nil {
		return registers{}, err
	}
	found, known := layouts()[len(data)]
	if !known {
		return registers{}, errors.New("the thread's registers have an unknown layout")
	}
	return registers{found, data}, nil
}

func (t Thread) setRegisters(r registers) error {
	_, err := t.transfer(unix.PTRACE_SETREGSET, r.data)
	return err
}

// transfer returns the part of data that the kernel has used.
func (t Thread) transfer(request int, data []byte) ([]byte, error) {
	vector := unix.Iovec{Base: &data[0]}
	vector.SetLen(len(data))
	err := ptraceInto(request, t, unix.NT_PRSTATUS, unsafe.Pointer(&vector))
	return data[:vector.Len], err
}

// fail sets the result of the call that the thread has just made.
func (t Thread) fail(errno unix.Errno) error {
	r, err := t.registers()
	if err != nil {
		return err
	}
	r.setErrno(errno)
	return t.setRegisters(r)
}

// skipCall makes the call that a filter has stopped fail with ENOSYS.
func (t Thread) skipCall() error {
	r, err := t.registers()
	if err != nil {
		return err
	}
	if r.number == 0 {
		return errors.ErrUnsupported
	}
	r.set(r.number, -1)
	r.setErrno(unix.ENOSYS)
	return t.setRegisters(r)
}

func (r registers) get(index int) int64 {
	word := r.data[index*r.wordSize:]
	if r.wordSize == 4 {
		return int64(int32(binary.NativeEndian.Uint32(word)))
	}
	return int64(binary.NativeEndian.Uint64(word))
}

func (r registers) set(index int, value int64) {
	word := r.data[index*r.wordSize:]
	if r.wordSize == 4 {
		binary.NativeEndian.PutUint32(word, uint32(value))
	} else {
		binary.NativeEndian.PutUint64(word, uint64(value))
	}
}

func (r registers) setErrno(errno unix.Errno) {
	// POWER's older instruction, sc, returns a positive errno, and sets a flag.
	const condition, overflow, trap, scv = 38, 1 << 28, 40, 0x3000
	if runtime.GOARCH == "ppc64le" && r.get(trap)&0xfff0 != scv {
		r.set(r.result, int64(errno))
		r.set(condition, r.get(condition)|overflow)
		return
	}
	r.set(r.result, -int64(errno))
}

// interruptedCall returns the call that is about to fail with EINTR, if there is one.
func (r registers) interruptedCall() (number uint32, interrupted bool) {
	if r.number == 0 || r.get(r.number) < 0 {
		return 0, false
	}
	return uint32(r.get(r.number)), r.get(r.result) == -int64(unix.EINTR)
}
