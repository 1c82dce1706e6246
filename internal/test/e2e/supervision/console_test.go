package supervision

import (
	"io"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// echoer is a service that needs the terminal.
const echoer = `echo supervisor $PPID service $$; while read line; do echo "got $line."; done`

// A console is the caller's terminal. Its scene's output is what that shows.
type console struct {
	*run
	master, slave *os.File
	modes         unix.Termios // at the start
}

// newConsole also makes the test a parallel one.
func newConsole(t *testing.T) *console {
	t.Parallel()
	return newScene(t).openConsole()
}

// console runs a command on a new terminal.
func (s *scene) console(args ...string) *console { return s.openConsole().start(args...) }

func (s *scene) openConsole() *console {
	t := s.t
	master, slave, err := pty.Open()
	if err != nil {
		testenv.Skip(t, "a pseudo-terminal: "+err.Error())
	}
	// Close ends a read only on a file that does not block.
	fd, err := unix.FcntlInt(master.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	must(t, err)
	must(t, master.Close())
	must(t, unix.SetNonblock(fd, true))
	c := &console{run: &run{scene: s}, master: os.NewFile(uintptr(fd), "master"), slave: slave}
	c.modes = c.modesNow()
	out := s.openOutput()
	go func() { _, _ = io.Copy(out, c.master) }()
	t.Cleanup(func() { _, _ = c.master.Close(), c.slave.Close() })
	return c
}

// start runs a command as the leader of a session on the terminal.
func (c *console) start(args ...string) *console {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Env = c.slave, c.slave, []string{"TERM=dumb", "PS1=prompt> ", "HISTFILE="}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	c.run = c.scene.start(cmd)
	c.t.Cleanup(func() { _ = c.master.Close() }) // an interactive shell ignores TERM
	return c
}

// serve runs a script with --pty.
func (c *console) serve(script, rest string) *console {
	return c.start(stepdown(c.t), "--pty", "-f", c.config(script, rest))
}

// script runs a line of shell, in which $run starts the service with --pty. It leaves
// the terminal's modes alone, as an interactive shell would not.
func (c *console) script(line, service, rest string) *console {
	return c.start("sh", "-c", "run='stepdown --pty -f "+c.config(service, rest)+"'; "+line)
}

// shell starts the shell from which a person would run stepdown, with the same $run.
func (c *console) shell(service, rest string) *console {
	c.start(testenv.NeedTool(c.t, "bash"), "--norc", "--noediting", "-i").expect("prompt> ")
	c.press("set -b; run='stepdown --pty -f " + c.config(service, rest) + "'\n")
	c.expect("prompt> ")
	return c
}

func (c *console) press(keys string) {
	_, err := c.master.WriteString(keys)
	must(c.t, err)
}

func (c *console) echoes(word string) {
	c.t.Helper()
	c.press(word + "\n")
	c.expect("got " + word + `\.`)
}

func (c *console) modesNow() unix.Termios {
	modes, err := unix.IoctlGetTermios(int(c.slave.Fd()), unix.TCGETS)
	must(c.t, err)
	return *modes
}

func (c *console) awaitRaw() {
	c.t.Helper()
	eventually(c.t, "raw mode", func() bool { return c.modesNow().Lflag&(unix.ICANON|unix.ISIG|unix.ECHO) == 0 })
}

func (c *console) hasItsModes() {
	c.t.Helper()
	if now := c.modesNow(); now != c.modes {
		c.t.Errorf("the modes are %+v, and were %+v", now, c.modes)
	}
}

func (c *console) awaitForeground(group int) {
	c.t.Helper()
	raw, err := c.master.SyscallConn() // Fd would make the file block
	must(c.t, err)
	eventually(c.t, "the terminal to change hands", func() bool {
		var got uint32
		must(c.t, raw.Control(func(fd uintptr) { got, err = unix.IoctlGetUint32(int(fd), unix.TIOCGPGRP) }))
		return err == nil && int(got) == group
	})
}
