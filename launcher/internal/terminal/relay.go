package terminal

import (
	"bytes"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Capacity is more output than a terminal can hold.
const Capacity = 256 << 10

// A Relay copies between the caller's terminal and the service's. Neither can
// block it, and it holds one buffer each way.
type Relay struct {
	*Caller
	// Master is -1 after a hang-up. Slave stays open, so that the terminal lasts
	// from one run to the next.
	Master, Slave int
	// Typed and Printed have been read, and not yet passed on.
	Typed, Printed []byte
	// Listening says that the caller's terminal is in raw mode, and may be read.
	Listening bool
	// Piped says that our output goes to a program, which may use the terminal too.
	Piped bool

	saved  unix.Termios // the caller's modes
	buffer [4096]byte   // the most that a terminal gives at once
}

// NewRelay makes the service's terminal.
func NewRelay(c *Caller) (r *Relay, err error) {
	r = &Relay{Caller: c, Piped: isPipe(1)}
	r.Master, r.Slave, err = OpenPair()
	return r, err
}

// The ioctls below fail only on a terminal that has hung up, which poll reports.

// Reset gives the service's terminal the size and modes of the caller's. Unless
// that is idle, a mode without lines is another program's, and is not copied.
func (r *Relay) Reset(idle bool) {
	r.save()
	if idle || r.saved.Lflag&unix.ICANON != 0 {
		_ = unix.IoctlSetTermios(r.Slave, unix.TCSETS, &r.saved)
	}
	r.Resize()
}

// Resize copies the window's size. The kernel tells the service if that is news.
func (r *Relay) Resize() {
	if size, err := unix.IoctlGetWinsize(r.FD, unix.TIOCGWINSZ); err == nil {
		_ = unix.IoctlSetWinsize(r.Slave, unix.TIOCSWINSZ, size)
	}
}

func (r *Relay) save() {
	modes, err := unix.IoctlGetTermios(r.FD, unix.TCGETS)
	if err == nil && !r.Listening {
		r.saved = *modes
	}
}

// set leaves the terminal alone once a shell has taken it back.
func (r *Relay) set(modes unix.Termios) {
	if r.Ours() {
		FromBackground(func() { _ = unix.IoctlSetTermios(r.FD, unix.TCSETS, &modes) })
	}
}

// Listen puts the caller's terminal in raw mode, so that each key means what the
// service's terminal makes of it.
func (r *Relay) Listen() {
	r.save()
	raw := r.saved
	raw.Iflag &^= unix.BRKINT | unix.PARMRK | unix.ISTRIP | unix.INLCR | unix.IGNCR | unix.ICRNL | unix.IXON
	raw.Lflag &^= unix.ECHO | unix.ECHONL | unix.ISIG | unix.IEXTEN
	if !r.Piped {
		raw.Oflag &^= unix.OPOST
	}
	// Raw mode would turn a Ctrl-D that was typed ahead into a NUL. So no more are
	// taken, and the finished lines are read first.
	if raw.Lflag&unix.ICANON != 0 {
		raw.Cc[unix.VEOF] = 0
		r.set(raw)
		r.readFinishedLines()
	}
	raw.Lflag &^= unix.ICANON
	raw.Cc[unix.VMIN], raw.Cc[unix.VTIME] = 1, 0
	r.set(raw)
	r.Listening = true
	r.Resize()
}

func (r *Relay) readFinishedLines() {
	ready := []unix.PollFd{{Fd: int32(r.FD), Events: unix.POLLIN}}
	for len(r.Typed) < len(r.buffer) {
		n, _ := unix.Poll(ready, 0)
		if n != 1 || ready[0].Revents != unix.POLLIN {
			return
		}
		line, ok := r.ReadKeys()
		if !ok {
			return
		}
		if !bytes.HasSuffix(line, []byte("\n")) {
			r.Typed = append(r.Typed, r.saved.Cc[unix.VEOF])
		}
	}
}

// Restore gives the caller's terminal its modes back.
func (r *Relay) Restore() {
	if r.Listening {
		r.set(r.saved)
	}
	r.Listening = false
}

// ReadKeys adds to Typed. The kernel refuses that from the background.
func (r *Relay) ReadKeys() (line []byte, ok bool) {
	line = make([]byte, 4096)
	FromBackground(func() {
		n, err := unix.Read(r.FD, line)
		line, ok = line[:max(n, 0)], err == nil
	})
	r.Typed = append(r.Typed, line...)
	return line, ok
}

// SendKeys passes on as much of Typed as the service's terminal takes.
func (r *Relay) SendKeys() {
	n, _ := unix.Write(r.Master, r.Typed) // the rest waits
	r.Typed = r.Typed[max(n, 0):]
}

// Show passes on output until there is no more, the caller's terminal is full, or
// it has taken Capacity bytes. It returns how many it took.
//
// In a flood it waits up to a millisecond at a time, and all its calls are raw: the
// runtime would otherwise wake two threads for every few lines.
func (r *Relay) Show() (total int) {
	FromBackground(func() { total = r.show() })
	return total
}

func (r *Relay) show() (total int) {
	for total < Capacity {
		if len(r.Printed) == 0 {
			total += r.take()
		}
		next := unix.PollFd{Fd: int32(r.Master), Events: unix.POLLIN}
		if len(r.Printed) > 0 {
			r.print()
			if len(r.Printed) == 0 {
				continue
			}
			next = unix.PollFd{Fd: int32(r.FD), Events: unix.POLLOUT}
		}
		if total < 1<<10 {
			break
		}
		limit := unix.Timespec{Nsec: 1e6}
		_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&next)), 1, uintptr(unsafe.Pointer(&limit)), 0, 0, 0) // Revents tells
		if next.Revents != next.Events {
			break
		}
	}
	return total
}

func transfer(call uintptr, fd int, data []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)))
	return max(int(n), 0), errno
}

// take fills Printed. Saving up several reads for one write is slower: the two
// terminals would take turns, and not work side by side.
func (r *Relay) take() int {
	n, _ := transfer(unix.SYS_READ, r.Master, r.buffer[:])
	r.Printed = r.buffer[:n]
	// The caller's terminal would add a second carriage return.
	const adds = unix.OPOST | unix.ONLCR
	if (r.Piped || !r.Listening) && r.saved.Oflag&adds == adds {
		r.Printed = bytes.ReplaceAll(r.Printed, []byte("\r\n"), []byte("\n"))
	}
	return n
}

func (r *Relay) print() {
	n, errno := transfer(unix.SYS_WRITE, r.FD, r.Printed)
	if errno != 0 && errno != unix.EAGAIN && errno != unix.EINTR {
		n = len(r.Printed) // nobody will ever see it
	}
	r.Printed = r.Printed[n:]
}

// HangUp does to the service's terminal what has happened to the caller's.
func (r *Relay) HangUp() {
	_ = unix.Close(r.Master) // cannot fail to hang up
	r.Master, r.Typed, r.Printed, r.Listening = -1, nil, nil, false
}
