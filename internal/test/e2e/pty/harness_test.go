// Package pty tests `terminal = "own"` on real terminals, under real shells.
package pty

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

const (
	// How long any one event may take on a busy machine.
	patience = time.Minute
	// Shell functions for every service.
	prelude = `await() { until [ -e "$1" ]; do sleep 0.02; done; }; idle() { while :; do sleep 0.05; done; }; `
	// A service that needs the terminal.
	echoer = `echo service $$; while read line; do echo "got $line."; done`
)

func TestMain(m *testing.M) { testenv.Main(m) }

func stepdown(t *testing.T) string { return testenv.Build(t, "cmd/stepdown") }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

// read takes a missing file for an empty one.
func read(path string) string {
	data, _ := os.ReadFile(path)
	return string(data)
}

// field returns a line of a process's status, or "" if the process is gone.
func field(pid int, name string) string {
	_, rest, _ := strings.Cut(read(fmt.Sprintf("/proc/%d/status", pid)), "\n"+name+":")
	line, _, _ := strings.Cut(rest, "\n")
	return strings.Join(strings.Fields(line), " ")
}

func isStopped(pid int) bool { return strings.HasPrefix(field(pid, "State"), "T") }

func parent(t *testing.T, pid int) int {
	t.Helper()
	n, err := strconv.Atoi(field(pid, "PPid"))
	must(t, err)
	return n
}

// A console is the caller's terminal, and a directory to work in.
type console struct {
	t             *testing.T
	dir, work     string // root's, and the one that the service can write
	master, slave *os.File
	modes         unix.Termios // at the start
	cmd           *exec.Cmd
	done          chan struct{}

	lock  sync.Mutex
	shown []byte
	seen  int // how much of it has been matched
}

func newConsole(t *testing.T) *console {
	testenv.NeedRoot(t)
	stepdown(t)
	t.Parallel()
	c := &console{t: t, dir: testenv.Dir(t), done: make(chan struct{})}
	c.work = c.dir + "/work"
	must(t, os.Mkdir(c.work, 0o755))
	must(t, os.Chown(c.work, 65534, 65534))
	master, slave, err := pty.Open()
	if err != nil {
		testenv.Skip(t, "a pseudo-terminal: "+err.Error())
	}
	// Close ends a read only on a file that does not block.
	fd, err := unix.FcntlInt(master.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	must(t, err)
	must(t, master.Close())
	must(t, unix.SetNonblock(fd, true))
	c.master, c.slave = os.NewFile(uintptr(fd), "master"), slave
	c.modes = c.modesNow()
	go c.record()
	t.Cleanup(func() {
		_, _ = c.master.Close(), c.slave.Close()
		if out := c.output(); t.Failed() {
			t.Logf("the output ends:\n%s", out[max(0, len(out)-3000):])
		}
	})
	return c
}

func (c *console) record() {
	for data := make([]byte, 4096); ; {
		n, err := c.master.Read(data)
		if err != nil {
			return
		}
		c.lock.Lock()
		c.shown = append(c.shown, data[:n]...)
		c.lock.Unlock()
	}
}

func (c *console) output() string {
	c.lock.Lock()
	defer c.lock.Unlock()
	return string(c.shown)
}

// config writes a config whose service is a shell script, and returns its path.
func (c *console) config(script, rest string) string {
	text := fmt.Sprintf("user = 65534\ngroup = 65534\nworkdir = %q\ncommand = ['/bin/sh', '-c', %q]\n%s\n",
		c.work, prelude+script, strings.ReplaceAll(rest, "WORK", c.work))
	must(c.t, os.WriteFile(c.dir+"/service.toml", []byte(text), 0o644))
	return c.dir + "/service.toml"
}

// start runs a command as the leader of a session on the terminal.
func (c *console) start(args ...string) *console {
	c.cmd = exec.Command(args[0], args[1:]...)
	c.cmd.Stdin, c.cmd.Stdout, c.cmd.Stderr, c.cmd.Dir = c.slave, c.slave, c.slave, c.work
	c.cmd.Env = []string{"TERM=dumb", "PS1=prompt> ", "HISTFILE=", "PATH=/usr/sbin:/usr/bin:/sbin:/bin:" + filepath.Dir(stepdown(c.t))}
	c.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	must(c.t, c.cmd.Start())
	go func() { _ = c.cmd.Wait(); close(c.done) }()
	c.t.Cleanup(func() {
		_, _ = c.master.Close(), c.cmd.Process.Signal(unix.SIGTERM)
		select {
		case <-c.done:
		case <-time.After(10 * time.Second):
			_ = c.cmd.Process.Kill()
		}
	})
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

func (c *console) touch(name string) { must(c.t, os.WriteFile(c.work+"/"+name, nil, 0o644)) }

// expect waits for output after the last match, and returns its last group.
func (c *console) expect(pattern string) (group string) {
	c.t.Helper()
	re := regexp.MustCompile(pattern)
	eventually(c.t, strconv.Quote(pattern), func() bool {
		rest := c.output()[c.seen:]
		at := re.FindStringSubmatchIndex(rest)
		if at != nil {
			group, c.seen = rest[at[len(at)-2]:at[len(at)-1]], c.seen+at[1]
		}
		return at != nil
	})
	return group
}

// pid waits for a line such as "service 123".
func (c *console) pid(name string) int {
	c.t.Helper()
	pid, err := strconv.Atoi(c.expect(name + ` (\d+)\s`))
	must(c.t, err)
	return pid
}

func (c *console) never(text string) {
	c.t.Helper()
	if strings.Contains(c.output(), text) {
		c.t.Errorf("the output has %q", text)
	}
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

func (c *console) exits(want int) {
	c.t.Helper()
	select {
	case <-c.done:
	case <-time.After(patience):
		c.t.Fatal("it has not exited")
	}
	if c.cmd.ProcessState.ExitCode() != want {
		c.t.Fatalf("%v, want status %d", c.cmd.ProcessState, want)
	}
}
