// Package terminal deals with the controlling terminal: it guards it against
// injected input, moves its foreground between process groups, and relays it to a
// service that has a terminal of its own.
package terminal

import (
	"os/signal"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// A Terminal is the controlling terminal.
type Terminal struct{ FD int }

// Open returns nil if it finds none. unsure says that there may be one all the same.
func Open() (t *Terminal, unsure bool) {
	fd, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err == unix.ENXIO {
		return nil, false
	}
	// An image may lack /dev/tty. The ioctl works on the controlling one only.
	for _, fd := range [...]int{fd, 0, 1, 2} {
		if t := (&Terminal{fd}); t.Foreground() >= 0 {
			return t, false
		}
	}
	return nil, true
}

// Shared reports whether a process that started us may read the terminal too.
// That cannot be so if its session began with us, as under `docker run -t`.
func Shared() bool {
	session, err := unix.Getsid(0)
	return err != nil || session != unix.Getpid()
}

// Foreground returns the process group that has the terminal, or -1.
func (t *Terminal) Foreground() int {
	if t == nil {
		return -1
	}
	group, err := unix.IoctlGetUint32(t.FD, unix.TIOCGPGRP)
	if err != nil {
		return -1
	}
	return int(group)
}

// Ours reports whether this process is in the foreground.
func (t *Terminal) Ours() bool { return t != nil && t.Foreground() == unix.Getpgrp() }

// MeantForUs is false for `stepdown ... &` in a script, which is in the
// foreground only because it shares the script's group. A shell marks such a job by
// ignoring SIGINT and taking its input away, so ask before SIGINT is caught.
func (t *Terminal) MeantForUs() bool {
	return t != nil && (unix.Getpgrp() == unix.Getpid() || !signal.Ignored(unix.SIGINT) || isControlling(0))
}

// InPipeline reports whether a standard stream is a pipe. The program at its other
// end is then likely to share our process group, and may want the terminal too.
func InPipeline() bool { return isPipe(0) || isPipe(1) || isPipe(2) }

// isPipe counts sockets too, of which ksh makes its pipelines.
func isPipe(fd int) bool {
	var st unix.Stat_t
	if unix.Fstat(fd, &st) != nil {
		return false
	}
	kind := st.Mode & unix.S_IFMT
	return kind == unix.S_IFIFO || kind == unix.S_IFSOCK
}

// AsksForTerminal reports whether a signal stops a process for using its terminal
// from the background.
func AsksForTerminal(sig unix.Signal) bool { return sig == unix.SIGTTIN || sig == unix.SIGTTOU }

// InputWithheld reports whether a program has started us with /dev/null as input.
// For `function &` and `(list) &`, bash leaves no other mark of the background.
func InputWithheld() bool {
	if unix.Getpgrp() == unix.Getpid() {
		return false
	}
	var input unix.Stat_t
	if unix.Fstat(0, &input) != nil {
		return true
	}
	return safepath.IsNullDevice(&input)
}

// Give puts a process group in the foreground. It fails only if the group or
// the terminal is gone, and then there is nothing to do.
func (t *Terminal) Give(group int) {
	FromBackground(func() { _ = unix.IoctlSetPointerInt(t.FD, unix.TIOCSPGRP, group) })
}

// FromBackground runs f with SIGTTOU and SIGTTIN blocked, so that it may use the
// terminal without being in the foreground, where a read fails.
// The goroutine must be locked to its thread.
func FromBackground(f func()) {
	var stops, old unix.Sigset_t
	stops.Val[0] = 1<<(unix.SIGTTOU-1) | 1<<(unix.SIGTTIN-1)
	// Neither call can fail: their arguments are fixed.
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &stops, &old)
	f()
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &old, nil)
}
