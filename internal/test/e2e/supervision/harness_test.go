// Package supervision tests the built launcher as a supervisor: on its own, on a
// terminal with and without --pty, as a container's PID 1 and under systemd.
package supervision

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	_ "github.com/coreos/go-systemd/v22/daemon" // for testdata/actor, which go mod tidy does not see
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

const (
	user = "65534:65534"
	// Shell functions for every script. A shell runs a trap only between commands.
	prelude = `await() { until [ -e "$1" ]; do sleep 0.02; done; }; idle() { while :; do sleep 0.05; done; }; `
)

var patience time.Duration

func TestMain(m *testing.M) {
	flag.DurationVar(&patience, "patience", 2*time.Minute, "how long any one event may take")
	testenv.Main(m)
}

func stepdown(t *testing.T) string { return testenv.Build(t, "cmd/stepdown") }

const actorPackage = "internal/test/e2e/supervision/testdata/actor"

func actor(t *testing.T) string { return testenv.Build(t, actorPackage) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

// read takes a missing file for an empty one.
func read(path string) string {
	data, _ := os.ReadFile(path)
	return string(data)
}

// output runs a command that has to succeed.
func output(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command(args[0], args[1:]...).CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v\n%s", args, err, out)
	}
	return strings.TrimSpace(string(out))
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

// field returns a line of a process's status, or "" if the process is gone.
func field(pid int, name string) string {
	_, rest, _ := strings.Cut(read(fmt.Sprintf("/proc/%d/status", pid)), "\n"+name+":")
	line, _, _ := strings.Cut(rest, "\n")
	return strings.Join(strings.Fields(line), " ")
}

func number(t *testing.T, text string) int {
	t.Helper()
	n, err := strconv.Atoi(strings.TrimSuffix(text, " kB"))
	must(t, err)
	return n
}

func parent(t *testing.T, pid int) int {
	t.Helper()
	return number(t, field(pid, "PPid"))
}

func isStopped(pid int) bool { return strings.HasPrefix(field(pid, "State"), "T") }

func hasEnded(pid int) bool {
	state := field(pid, "State")
	return state == "" || state[0] == 'Z'
}

// A scene is the directory of one test, and the output of what runs there.
type scene struct {
	t         *testing.T
	dir, work string // root's, and the one that the service runs in and can write
	seen      int    // how much of the output has been matched
}

func newScene(t *testing.T) *scene {
	testenv.NeedRoot(t)
	s := &scene{t: t, dir: testenv.Dir(t)}
	s.work = s.dir + "/work"
	must(t, os.Mkdir(s.work, 0o777))
	must(t, os.Chmod(s.work, 0o777))
	t.Cleanup(func() {
		if out := s.output(); t.Failed() {
			t.Logf("the output ends:\n%s", out[max(0, len(out)-3000):])
		}
	})
	return s
}

// config writes a config whose service is a shell script.
func (s *scene) config(script, rest string) string {
	return write(s.t, s.dir+"/service.toml", fmt.Sprintf("user = 65534\ngroup = 65534\nworkdir = %q\ncommand = ['/bin/sh', '-c', %q]\n%s\n",
		s.work, prelude+script, strings.ReplaceAll(rest, "WORK", s.work)))
}

func (s *scene) touch(name string) { write(s.t, s.work+"/"+name, "") }

func (s *scene) await(name string) {
	s.t.Helper()
	eventually(s.t, "the file "+name, func() bool { return unix.Access(s.work+"/"+name, unix.F_OK) == nil })
}

func (s *scene) remove(name string) { must(s.t, os.Remove(s.work+"/"+name)) }

func (s *scene) output() string { return read(s.dir + "/output") }

func (s *scene) openOutput() *os.File {
	file, err := os.OpenFile(s.dir+"/output", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	must(s.t, err)
	s.t.Cleanup(func() { _ = file.Close() })
	return file
}

// expect waits for output after the last match, and returns its last group.
func (s *scene) expect(pattern string) (group string) {
	s.t.Helper()
	re := regexp.MustCompile(pattern)
	eventually(s.t, strconv.Quote(pattern), func() bool {
		rest := s.output()[s.seen:]
		at := re.FindStringSubmatchIndex(rest)
		if at != nil {
			group, s.seen = rest[at[len(at)-2]:at[len(at)-1]], s.seen+at[1]
		}
		return at != nil
	})
	return group
}

// pid waits for a line such as "service 123".
func (s *scene) pid(name string) int {
	s.t.Helper()
	return number(s.t, s.expect(name+` (\d+)\s`))
}

func (s *scene) never(text string) {
	s.t.Helper()
	if strings.Contains(s.output(), text) {
		s.t.Errorf("the output has %q", text)
	}
}

// A run is a process that a test has started.
type run struct {
	*scene
	cmd  *exec.Cmd
	done chan struct{}
}

// start gives the command a session of its own, away from the tester's terminal.
func (s *scene) start(cmd *exec.Cmd) *run {
	if cmd.Stdout == nil {
		cmd.Stdout = s.openOutput()
	}
	if cmd.Stderr == nil {
		cmd.Stderr = cmd.Stdout
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	}
	cmd.Dir, cmd.Env = s.work, append(cmd.Env, "PATH="+filepath.Dir(stepdown(s.t))+":/usr/sbin:/usr/bin:/sbin:/bin:"+filepath.Dir(actor(s.t)))
	must(s.t, cmd.Start())
	r := &run{s, cmd, make(chan struct{})}
	go func() { _ = cmd.Wait(); close(r.done) }()
	s.t.Cleanup(func() {
		for _, sig := range []unix.Signal{unix.SIGCONT, unix.SIGTERM} {
			_ = cmd.Process.Signal(sig)
		}
		select {
		case <-r.done:
		case <-time.After(10 * time.Second):
			_ = cmd.Process.Kill()
			<-r.done
		}
	})
	return r
}

func launch(t *testing.T, args ...string) *run {
	return newScene(t).start(exec.Command(args[0], args[1:]...))
}

// supervise runs a script under a config that ends in rest.
func supervise(t *testing.T, script, rest string) *run {
	s := newScene(t)
	return s.start(exec.Command(stepdown(t), "--init", "-f", s.config(script, rest)))
}

func (r *run) self() int { return r.cmd.Process.Pid }

func (r *run) signal(sig unix.Signal) {
	r.t.Helper()
	must(r.t, r.cmd.Process.Signal(sig))
}

// status waits for the end, and returns it as a shell would.
func (r *run) status() int {
	r.t.Helper()
	select {
	case <-r.done:
	case <-time.After(patience):
		r.t.Fatal("it has not exited")
	}
	if ws := r.cmd.ProcessState.Sys().(syscall.WaitStatus); ws.Signaled() {
		return 128 + int(ws.Signal())
	}
	return r.cmd.ProcessState.ExitCode()
}

// exits does not accept a death by a signal.
func (r *run) exits(want int) {
	r.t.Helper()
	r.status()
	if r.cmd.ProcessState.ExitCode() != want {
		r.t.Fatalf("%v, want status %d", r.cmd.ProcessState, want)
	}
}
