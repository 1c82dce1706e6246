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
// the program cannot lead the session itself. A re-exec stays behind to do that. It
// is the child that Begin returns, and it ends as the program ends.
type Session struct {
	Terminal int
	// Reports is a pipe for ReadReport. It gets the program's PID before the
	// outcome of Begin, and then the signal each time that one stops the program.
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

// lead returns only if the program cannot be started. socket is the request's.
func (s Session) lead(program Service, socket int) error {
	unix.CloseOnExec(s.Terminal)
	unix.CloseOnExec(s.Reports)
	// The program could otherwise forge our reports, and a core of
	// ours would replace its own.
	if err := SetDumpable(false); err != nil {
		return err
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
	return s.follow(pid)
}

// follow reports each stop of the program, and then ends as it has ended.
func (s Session) follow(pid int) error {
	tty := &terminal.Terminal{FD: s.Terminal}
	for {
		var status unix.WaitStatus
		_, err := unix.Wait4(pid, &status, unix.WUNTRACED, nil)
		switch {
		case err == unix.EINTR:
		case err != nil:
			return os.NewSyscallError("wait4", err)
		case status.Stopped():
			if terminal.AsksForTerminal(status.StopSignal()) && tty.Ours() {
				tty.Give(pid)
			}
			s.report(int(status.StopSignal()))
		default:
			tty.Give(os.Getpid()) // or our exit would send HUP to a daemon that has just forked
			endAs(status)
		}
	}
}

func endAs(status unix.WaitStatus) {
	if status.Exited() {
		os.Exit(status.ExitStatus())
	}
	if status.Signal() == unix.SIGKILL {
		_ = unix.Kill(os.Getpid(), unix.SIGKILL)
	}
	Die(status.Signal())
}
