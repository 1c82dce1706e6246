package supervision

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// reaches reports whether a process has the caller's terminal open, or as its
// controlling one.
func (c *console) reaches(pid int) bool {
	controlling := func(pid int) string {
		stat := read(fmt.Sprintf("/proc/%d/stat", pid))
		return strings.Fields(stat[strings.LastIndex(stat, ")"):])[5]
	}
	symlinks, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	must(c.t, err)
	for _, symlink := range symlinks {
		if to, _ := os.Readlink(symlink); to == c.slave.Name() || to == "/dev/tty" {
			return true
		}
	}
	return controlling(pid) == controlling(c.cmd.Process.Pid)
}

func TestOnlyTheSupervisorHoldsTheCallersTerminal(t *testing.T) {
	// Each writes its PID to a file, and stays.
	const stay = `echo $$ >new$0; mv new$0 $0; while [ -e $0 ]; do sleep 0.05; done`
	const rest = `output.stderr = '/dev/stdout'
		ready = { probe = ['sh', '-c', '` + stay + `', 'probe'], timeout = '1h' }
		[[before]]
		script = '''setsid sh -c '` + stay + `' leftover & until [ -e leftover ]; do sleep 0.02; done'''
		[[before]]
		command = ['sh', '-c', '` + stay + `', 'hook']`
	for flag, want := range map[string]bool{"--pty": false, "--init": true} {
		t.Run(flag, func(t *testing.T) {
			c := newConsole(t)
			c.start("sh", "-c", `exec stepdown $0 -f $1 5<&0 9</dev/tty`, flag, c.config(`exec sh -c '`+stay+`' service`, rest))
			for _, name := range []string{"leftover", "hook", "service", "probe"} {
				var pid int
				eventually(t, name, func() bool { _, err := fmt.Sscan(read(c.work+"/"+name), &pid); return err == nil })
				if got := c.reaches(pid); got != want {
					t.Errorf("the %s reaches the terminal: %t", name, got)
				}
				if name == "service" && !want && c.reaches(parent(t, pid)) {
					t.Error("the session's leader reaches the terminal")
				}
				if name == "hook" {
					must(t, os.Remove(c.work+"/hook"))
				}
			}
		})
	}
}

func TestTerminalIsTheUsersAndNoRootIsLeft(t *testing.T) {
	c := newConsole(t).serve(`stat -c 'owner %u.' $(tty); echo reopened >/dev/stdout; ls /proc/$(cut -d' ' -f4 /proc/$PPID/stat)/fd; `+echoer, "")
	c.expect(`(?s)owner 65534\..*reopened.*Permission denied`)
	leader := parent(t, c.pid("service"))
	for _, pid := range []int{leader, parent(t, leader)} {
		if got := field(pid, "Uid") + " " + field(pid, "CapPrm"); got != "65534 65534 65534 65534 0000000000000000" {
			t.Errorf("process %d has %s", pid, got)
		}
	}
}

func TestHooksAreHeard(t *testing.T) {
	c := newConsole(t).serve(`echo "service has $A."`, `[[before]]
		script = 'echo asking; read answer </dev/tty; echo "root got $answer."'
		as = 'root'
		workdir = '/'
		[[before]]
		script = 'seq 30000; echo complaint >/dev/stderr'
		[[before]]
		script = 'echo A=1; echo aside >&2'
		exports = true`)
	c.expect("asking")
	c.press("yes\n")
	c.expect(`(?s)root got yes\..*\n30000\r\ncomplaint\r\naside\r\nservice has 1\.`)
	c.exits(0)
}

// Once its leader has gone, a terminal has no job control to refuse our reads.
func TestNothingIsReadAfterTheCallersSession(t *testing.T) {
	c := newConsole(t).script(`$run </dev/tty & until [ -e logout ]; do sleep 0.02; done`,
		`trap '' HUP; echo up; read line; echo "[$line]" >heard`, "")
	c.expect("up")
	c.awaitRaw()
	c.touch("logout")
	c.exits(0)
	c.press("secret\n")
	eventually(t, "the read to end", func() bool { return read(c.work+"/heard") != "" })
	if got := read(c.work + "/heard"); got != "[]\n" {
		t.Errorf("the service has read %q", got)
	}
}

// By then the kernel no longer says that the streams are the controlling terminal.
func TestRestartAfterTheCallersSession(t *testing.T) {
	// An emulator may lack TIOCGDEV. The caller's terminal gets one of these descriptors.
	var noDevice string
	for fd := 3; fd < 10; fd++ {
		noDevice += fmt.Sprintf("%s %d:%d:%d %d -- ", testenv.Build(t, injectPackage), unix.SYS_IOCTL, fd, uint32(unix.TIOCGDEV), int(unix.ENOSYS))
	}
	for name, launcher := range map[string]string{"with TIOCGDEV": "$run", "without": noDevice + "$run"} {
		t.Run(name, func(t *testing.T) {
			c := newConsole(t).script(`trap '' HUP; `+launcher+` 2>/dev/tty & until [ -e logout ]; do sleep 0.02; done`,
				`trap '' HUP; [ -e again ] || { echo up; await again; exit 1; }; readlink /proc/$$/fd/* | cat >new; mv new held`,
				"supervise.restart = 'on-failure'\noutput.stdout = '/dev/stdout'")
			c.expect("up")
			c.touch("logout")
			c.exits(0)
			c.touch("again")
			c.await("held")
			if held := read(c.work + "/held"); strings.Contains(held, c.slave.Name()+"\n") || strings.Contains(held, "/dev/tty") {
				t.Errorf("the service holds the caller's terminal, %s:\n%s", c.slave.Name(), held)
			}
		})
	}
}

// The kernel gives the files in /proc of a process that is not dumpable to root.
func TestSessionLeaderIsNotDumpable(t *testing.T) {
	c := newConsole(t).serve(`stat -c 'owner %u' /proc/$PPID/environ /proc/$$/environ`, "")
	c.expect("owner 0\r\nowner 65534\r\n")
}

func TestTerminalUnderTwoNamesOutsideItsSession(t *testing.T) {
	c := newConsole(t).script(`exec setsid -w $run 2>/dev/tty 5</dev/tty`, `readlink /proc/$$/fd/*; echo listed`, "")
	c.expect("listed")
	c.never("/dev/tty")
	c.never(c.slave.Name() + "\r")
}

// No job control stands between these starts and what is typed for someone else.
func TestStartThatWasGivenNoInputCannotAskForIt(t *testing.T) {
	for name, line := range map[string]string{
		"a script's background": "$run & wait",
		// bash leaves SIGINT alone here, so only the input tells.
		"a subshell's background": `export run; bash -c '($run; :) & wait'`,
		"a background pipeline":   "echo | $run & wait",
		"another session":         "setsid -w $run </dev/null",
	} {
		t.Run(name, func(t *testing.T) {
			c := newConsole(t).script(line, `stty -echo </dev/tty; echo asked; await end`, "")
			c.expect("asked")
			c.hasItsModes()
			c.touch("end")
			c.exits(0)
			if n := strings.Count(c.output(), "keyboard input is not forwarded"); n != 1 {
				t.Errorf("the refusal was shown %d times", n)
			}
		})
	}
}

func TestPipelineInAScriptCanAskForKeys(t *testing.T) {
	c := newConsole(t).script("echo | $run", `read line </dev/tty; echo "got $line."`, "")
	c.awaitRaw()
	c.press("secret\n")
	c.expect("got secret")
	c.exits(0)
}

// Job control says whether such a start is in the background, so its input need not.
func TestJobOfItsOwnCanAskForKeysWithNoInput(t *testing.T) {
	c := newConsole(t).script("set -m; $run </dev/null; exit", `read line </dev/tty; echo "got $line."`, "")
	c.awaitRaw()
	c.press("secret\n")
	c.expect("got secret")
	c.exits(0)
}
