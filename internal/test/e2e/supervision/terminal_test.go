package supervision

import (
	"os"
	"os/exec"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// shell starts the interactive shell from which a person would run stepdown.
func shell(t *testing.T) *console {
	c := newScene(t).console(testenv.NeedTool(t, "bash"), "--norc", "--noediting", "-i")
	c.expect("prompt> ")
	return c
}

func (c *console) command(script, rest string) string {
	return stepdown(c.t) + " --init -f " + c.config(script, rest)
}

func (c *console) lastStatus(want string) {
	c.t.Helper()
	c.expect("prompt> ")
	c.press("echo status $?\n")
	if got := c.expect(`status (\d+)\r`); got != want {
		c.t.Errorf("status %s, want %s", got, want)
	}
}

func TestInteractiveShellHasJobControl(t *testing.T) {
	t.Parallel()
	c := newScene(t).console(stepdown(t), "--init", user, testenv.NeedTool(t, "bash"), "--norc", "--noediting", "-i")
	c.expect("prompt> ")
	c.press("sh -c '" + echoer + "'\n")
	job := c.pid("service")
	c.press("\x1a")
	c.expect("(?s)Stopped.*prompt> ")
	c.press("fg\n")
	c.awaitForeground(job)
	c.echoes("again")
	c.press("\x03")
	c.lastStatus("130")
	c.press("exit 5\n")
	c.exits(5)
	c.never("no job control")
}

func TestCtrlCEndsTheServiceForGood(t *testing.T) {
	t.Parallel()
	for _, trap := range []string{"", "trap 'exit 130' INT; "} {
		c := shell(t)
		c.press(c.command(trap+`echo service $$; idle`, "supervise.restart = 'always'") + "\n")
		c.awaitForeground(c.pid("service"))
		c.press("\x03")
		c.lastStatus("130")
		c.never("restarting")
	}
}

func TestCtrlZThenFgAndBg(t *testing.T) {
	t.Parallel()
	c := shell(t)
	c.press("set -b; " + c.command(echoer, "") + "\n")
	c.pid("supervisor")
	service := c.pid("service")
	for _, via := range []string{"", "bg\n"} {
		c.echoes("before")
		c.press("\x1a")
		c.expect("(?s)Stopped.*prompt> ")
		if !isStopped(service) {
			t.Error("the service runs on")
		}
		if via != "" { // where its next read stops it again
			c.press(via)
			c.expect("Stopped")
		}
		c.press("fg\n")
		c.awaitForeground(service)
	}
	c.echoes("after")
	c.press("\x04")
	c.lastStatus("0")
}

func TestBackgroundJobLeavesTheTerminalAlone(t *testing.T) {
	t.Parallel()
	c := shell(t)
	c.press(c.command(`echo service $$; await go; echo worked; await read; `+echoer, "") + " &\n")
	service := c.pid("service")
	c.awaitForeground(c.self())
	supervisor := number(t, field(service, "PPid"))

	// A pause from outside is not job control.
	must(t, unix.Kill(service, unix.SIGSTOP))
	eventually(t, "the pause", func() bool { return isStopped(service) })
	c.touch("go")
	must(t, unix.Kill(service, unix.SIGCONT))
	c.expect("worked")

	c.press("fg\n") // which sends a running job no signal
	c.awaitForeground(supervisor)
	c.touch("read")
	c.awaitForeground(service)
	c.echoes("word")
}

func TestCtrlCAfterFgReachesTheWholeJob(t *testing.T) {
	t.Parallel()
	c := shell(t)
	c.press(c.command(`trap : INT; sh -c "echo supervisor $PPID; exec sleep 300"; exit 8`, "") + " &\n")
	supervisor := c.pid("supervisor")
	c.press("fg\n")
	c.awaitForeground(supervisor)
	c.press("\x03")
	c.lastStatus("8")
}

func TestCtrlZUnderAScript(t *testing.T) {
	t.Parallel()
	c := shell(t)
	c.press("bash -c '" + c.command(echoer, "") + "; exit 9'\n")
	supervisor, service := c.pid("supervisor"), c.pid("service")
	c.press("\x1a")
	eventually(t, "the supervisor to stop", func() bool { return isStopped(supervisor) })
	c.press("\x1a")
	c.expect("(?s)Stopped.*prompt> ")
	c.press("fg\n")
	c.awaitForeground(service)
	c.press("\x04")
	c.lastStatus("9")
}

func TestCtrlZWithNoShellDoesNotHang(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	c := s.console(stepdown(t), "--init", "-f", s.config(`trap 'echo continued; exit 4' CONT; echo up; read line`, ""))
	c.expect("up")
	c.press("\x1a")
	c.exits(4)
}

func TestResize(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	c := s.console(stepdown(t), "--init", "-f", s.config(`trap 'stty size' WINCH; echo up; idle`, ""))
	c.expect("up")
	must(t, pty.Setsize(c.master, &pty.Winsize{Rows: 31, Cols: 97}))
	c.expect("31 97")
}

// A script does not take the terminal back as an interactive shell does.
func TestTerminalIsHandedBack(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	restarted := s.config(`echo up; read line; echo "run got $line"; exit 1`, "supervise = { restart = 'always', restart_limit = 2 }")
	broken := write(t, s.dir+"/broken", "\x7fELF\x00")
	must(t, os.Chmod(broken, 0o755))
	c := s.console("sh", "-c", `stty tostop; $0 -f $1; $0 --init $2 $3; echo status $?; `+echoer, stepdown(t), restarted, user, broken)
	for _, word := range []string{"one", "two"} {
		c.expect("up")
		c.press(word + "\n")
		c.expect("run got " + word)
	}
	c.expect("status 126")
	c.echoes("three")
}

func TestBackgroundJobOfAScriptLeavesTheTerminalAlone(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	c := s.console("sh", "-c", `$0 --init -f $1 & `+echoer, stepdown(t), s.config(`echo started; await end`, ""))
	c.expect("started")
	c.awaitForeground(c.self())
	c.echoes("word")
	c.touch("end")
}

func TestPipelineKeepsTheTerminalUntilTheServiceAsks(t *testing.T) {
	t.Parallel()
	c := shell(t)
	c.press(c.command(`echo up; await ask; `+echoer, "") + ` | { read up; echo pager $up; read key </dev/tty; echo "pager got $key."; cat; }` + "\n")
	c.expect("pager up")
	c.press("q\n")
	c.expect(`pager got q\.`)
	c.touch("ask")
	c.awaitForeground(c.pid("service"))
	c.echoes("word")
	c.never("Stopped")
}

func TestCtrlCEndsAPipeline(t *testing.T) {
	t.Parallel()
	c := shell(t)
	c.press(": | " + c.command(`sh -c 'echo service $$; exec sleep 300'; :`, "supervise.restart = 'always'") + "\n")
	c.pid("service")
	c.press("\x03")
	c.lastStatus("130")
	c.never("restarting")
}

// Whoever holds such a terminal can make it their controlling one, and then type.
func TestTerminalThatIsNoSessionsIsGuarded(t *testing.T) {
	t.Parallel()
	const types = `import fcntl, os, termios
if os.getsid(0) != os.getpid(): os.setsid()
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
try: fcntl.ioctl(0, termios.TIOCSTI, b"x"); print("outcome: typed")
except OSError as e: print("outcome:", e.strerror)`
	python := testenv.NeedTool(t, "/usr/bin/python3")
	try := func(launcher ...string) string {
		c := newScene(t).openConsole()
		cmd := exec.Command(launcher[0], append(launcher[1:], python, "-c", types)...)
		cmd.Stdin = c.slave
		return c.scene.start(cmd).expect(`outcome: (.*)\n`)
	}
	if try("setpriv", "--reuid=65534") != "typed" {
		t.Log("this kernel refuses TIOCSTI by itself, with another error than the guard's")
	}
	for _, flag := range []string{"--verbose", "--sandbox"} {
		if got := try(stepdown(t), flag, user); got != "Operation not permitted" {
			t.Errorf("with %s: %s", flag, got)
		}
	}
}

func TestTerminalIsPassedOnWhenAskedFor(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	c := s.console("sh", "-c", `trap '' INT; $0 --init -f $1 3<&0 </dev/null; :`, stepdown(t), s.config(`exec <&3; `+echoer, ""))
	c.awaitForeground(c.pid("service"))
	c.echoes("word")
}

func TestLastMessageFromTheBackground(t *testing.T) {
	t.Parallel()
	c := shell(t)
	c.press("stty tostop; " + c.command("exit 3", "ready.timeout = '1h'") + " & wait $!; echo status $?\n")
	c.expect("(?s)before it was ready.*status 3")
}
