package service

import (
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/forkexec"
	"github.com/stepdown-project/stepdown/internal/signame"
)

// A Child says how a program is attached to this process. It leads a process
// group of its own, and is killed if this process dies.
type Child struct {
	Files []int  // become its descriptors 0, 1, 2 and so on
	Dir   string // where it starts; "" is where we are
	// SameGroup keeps it in our process group, and so in the shell's job.
	SameGroup bool
	// Foreground gives it the terminal, which is open as Terminal.
	Foreground bool
	Terminal   int
	// Detached starts it in a new session, away from our terminal. Session, if not
	// nil, gives that another.
	Detached bool
	Session  *Session
	// Drop, if not nil, is made and verified in the child.
	Drop *Drop
}

// Pass gives a re-exec a descriptor, at the first number that the program would
// not inherit, and returns that number.
func (c *Child) Pass(fd int) (number int) {
	c.Files = slices.Clone(c.Files)
	for Inheritable(len(c.Files)) {
		c.Files = append(c.Files, len(c.Files))
	}
	c.Files = append(c.Files, fd)
	return len(c.Files) - 1
}

func (c Child) fork(path string, args, env []string) (int, error) {
	attr := &syscall.ProcAttr{Dir: c.Dir, Env: env, Sys: &syscall.SysProcAttr{
		Setsid: c.Detached, Setctty: c.Session != nil, Setpgid: !c.Detached && !c.SameGroup,
		Foreground: c.Foreground, Ctty: c.Terminal, Pdeathsig: unix.SIGKILL,
	}}
	for _, fd := range withInherited(c.Files, Inheritable) {
		attr.Files = append(attr.Files, uintptr(fd))
	}
	return forkexec.Start(path, args, attr)
}

// withInherited protects the descriptors that a child inherits without their being
// listed. ForkExec parks its own pipe and each file that has to move on the
// numbers just above the highest listed one, whatever is open there. So the list
// grows until those numbers hold nothing that the child should have.
func withInherited(files []int, inheritable func(fd int) bool) []int {
	const closed = -1
	files, parked := slices.Clone(files), len(files)+2
	for {
		first, last := max(len(files), slices.Max(append(files, 0))+1), closed
		for fd := first; fd <= first+parked; fd++ {
			if inheritable(fd) {
				last = fd
			}
		}
		if last == closed {
			return files
		}
		for fd := len(files); fd <= last; fd++ {
			if inheritable(fd) {
				files = append(files, fd)
			} else {
				files = append(files, closed)
			}
		}
	}
}

// Ending says how a process ended, as in "the service ...".
func Ending(status unix.WaitStatus) string {
	if status.Signaled() {
		return "was killed by SIG" + signame.Of(status.Signal())
	}
	return "exited with status " + strconv.Itoa(status.ExitStatus())
}
