package service

import (
	"encoding/binary"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// A Session is a new one for the program, on a terminal of its own.
//
// The kernel discards Ctrl-Z for a process group with no parent in its session, so
// the program cannot lead the session itself. A stage stays behind to do that. It
// is the child that Start returns, and it ends as the program ends.
type Session struct {
	Terminal int
	// Reports is a pipe for ReadReport. It gets the program's PID before Start
	// returns, and then the signal each time that one stops the program.
	Reports int
	// Foreground gives the program the terminal at once, and not at its first use.
	Foreground bool
}

// ReadReport returns the next number from a session's leader, or 0 once that has ended.
func ReadReport(pipe int) int {
	var word [4]byte
	_, _ = unix.Read(pipe, word[:]) // the signals that we catch restart it
	return int(binary.NativeEndian.Uint32(word[:]))
}

func (s Session) report(number int) {
	_, _ = unix.Write(s.Reports, binary.NativeEndian.AppendUint32(nil, uint32(number))) // we die with the reader
}

// lead returns only if the program cannot be started. socket is the stage's.
func (s Session) lead(program Service, socket int) error {
	unix.CloseOnExec(s.Terminal)
	unix.CloseOnExec(s.Reports)
	// A core of ours would replace the program's.
	if err := unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0); err != nil {
		return os.NewSyscallError("prctl(PR_SET_DUMPABLE)", err)
	}
	pid, err := program.Start(Child{Files: []int{0, 1, 2}, Foreground: s.Foreground, Terminal: s.Terminal})
	if err != nil {
		return err
	}
	for sig := unix.Signal(1); sig <= signame.Max; sig++ {
		if sig != unix.SIGCHLD {
			_ = Ignore(sig) // but for KILL and STOP
		}
	}
	s.report(pid)
	for fd := 3; fd <= socket; fd++ {
		if fd == socket || Inheritable(fd) {
			_ = unix.Close(fd) // a socket should close when the program closes it
		}
	}

	tty := &terminal.Terminal{FD: s.Terminal}
	for {
		var status unix.WaitStatus
		if _, err := unix.Wait4(pid, &status, unix.WUNTRACED, nil); err == unix.EINTR {
			continue
		} else if err != nil {
			return os.NewSyscallError("wait4", err)
		}
		if sig := status.StopSignal(); status.Stopped() {
			if (sig == unix.SIGTTIN || sig == unix.SIGTTOU) && tty.Ours() {
				tty.Give(pid)
			}
			s.report(int(sig))
			continue
		}
		tty.Give(os.Getpid()) // or our exit would send HUP to a daemon that has just forked
		if status.Exited() {
			os.Exit(status.ExitStatus())
		}
		if status.Signal() == unix.SIGKILL {
			_ = unix.Kill(os.Getpid(), unix.SIGKILL)
		}
		Die(status.Signal())
	}
}
