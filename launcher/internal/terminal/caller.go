package terminal

import (
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
)

const openFlags = unix.O_RDWR | unix.O_NOCTTY | unix.O_CLOEXEC

// A Caller is the terminal that stepdown was started on, when the service is to
// have one of its own.
type Caller struct {
	FD int
	// Controlling is false for a terminal that is only a stream, as after setsid.
	// There is no job control on it.
	Controlling bool
}

// OpenCaller returns the controlling terminal, or else the first stream that is a
// terminal, or nil. It opens it anew, since O_NONBLOCK on a stream would reach the
// caller's shell too.
func OpenCaller() *Caller {
	fd, err := unix.Open("/dev/tty", openFlags|unix.O_NONBLOCK, 0)
	if err == nil && isControlling(fd) {
		return &Caller{fd, true}
	}
	for stream := range 3 {
		if !isTerminal(stream) {
			continue
		}
		fd, err = unix.Open("/proc/self/fd/"+strconv.Itoa(stream), openFlags|unix.O_NONBLOCK, 0)
		if err != nil {
			fd = stream // so a write may have to wait
		}
		return &Caller{fd, isControlling(stream)}
	}
	return nil
}

func isTerminal(fd int) bool {
	_, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	return err == nil
}

func isControlling(fd int) bool { return (&Terminal{fd}).Foreground() >= 0 }

// Is reports whether a descriptor leads to this terminal, under any of its names.
// c may be nil.
func (c *Caller) Is(fd int) bool {
	if c == nil {
		return false
	}
	if ours, err := unix.IoctlGetUint32(c.FD, unix.TIOCGDEV); err == nil {
		its, err := unix.IoctlGetUint32(fd, unix.TIOCGDEV)
		return err == nil && its == ours
	}
	// An emulator may lack that ioctl.
	if c.Controlling && isControlling(fd) {
		return true
	}
	if c.Lost() && isTerminal(fd) { // once the session has ended, any terminal could be it
		return true
	}
	var ours, its unix.Stat_t
	return unix.Fstat(c.FD, &ours) == nil && unix.Fstat(fd, &its) == nil && ours.Dev == its.Dev && ours.Ino == its.Ino
}

// Ours reports whether what is typed now is meant for this process.
func (c *Caller) Ours() bool { return !c.Controlling || (&Terminal{c.FD}).Ours() }

// Lost reports whether the caller's session has ended. Job control no longer keeps
// us from reading what is typed for the next one.
func (c *Caller) Lost() bool { return c.Controlling && !isControlling(c.FD) }

// OpenPair makes a pseudo-terminal. The kernel gives it to the user who asks.
func OpenPair() (master, slave int, err error) {
	var number uint32
	file := "/dev/ptmx"
	master, err = unix.Open(file, openFlags|unix.O_NONBLOCK, 0)
	if err == nil {
		err = unix.IoctlSetPointerInt(master, unix.TIOCSPTLCK, 0)
	}
	if err == nil {
		number, err = unix.IoctlGetUint32(master, unix.TIOCGPTN)
	}
	if err == nil {
		file = "/dev/pts/" + strconv.Itoa(int(number))
		slave, err = unix.Open(file, openFlags, 0)
	}
	if err != nil {
		return -1, -1, fault.Hint(fmt.Errorf("cannot make a terminal for the service: %s: %w", file, err),
			`mount devpts on /dev/pts with ptmxmode=666, or do without --pty (terminal = "own")`)
	}
	return master, slave, nil
}

// OtherOnStream reports whether one of descriptors 0 to 2 is a terminal other than
// the controlling one. If that is no session's, whoever holds it can make it their
// own, and then type into it. except may be nil.
func OtherOnStream(except *Caller) bool {
	for stream := range 3 {
		if isTerminal(stream) && !isControlling(stream) && !except.Is(stream) {
			return true
		}
	}
	return false
}
