// Package group tests the built launcher with several services and jobs: on its own,
// on a terminal, in containers and under systemd.
package group

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

const (
	// How long any one event may take on a busy machine.
	patience = 2 * time.Minute
	path     = "PATH=/usr/sbin:/usr/bin:/sbin:/bin"
	// Shell functions for every script. A shell runs a trap at once only during `wait`.
	prelude = `await() { until [ -e "$1" ]; do sleep 0.02; done; }; idle() { while :; do sleep 1000 & wait $!; done; }; `
)

func TestMain(m *testing.M) { testenv.Main(m) }

func stepdown(t *testing.T) string { return testenv.Build(t, "cmd/stepdown") }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A launch is a config in a directory of its own, and perhaps a stepdown that runs it.
type launch struct {
	t *testing.T
	// dir is root's. The services run in work, and can write it.
	dir, work, config string
	cmd               *exec.Cmd
	exited            chan struct{}
}

var script = regexp.MustCompile(`(?s)sh«(.*?)»`)

// configure writes a config in which sh«SCRIPT» is a command, WORK is the workdir,
// and DIR the directory above it.
func configure(t *testing.T, text string) *launch {
	testenv.NeedRoot(t)
	dir := testenv.Dir(t)
	l := &launch{t: t, dir: dir, work: dir + "/work", config: dir + "/config.toml"}
	must(t, os.Mkdir(l.work, 0o777))
	must(t, os.Chown(l.work, 65534, 65534))
	text = script.ReplaceAllStringFunc(text, func(match string) string {
		return fmt.Sprintf(`["/bin/sh", "-c", %q]`, prelude+script.FindStringSubmatch(match)[1])
	})
	text = "user = 65534\ngroup = 65534\nworkdir = 'WORK'\n" + text
	must(t, os.WriteFile(l.config, []byte(strings.NewReplacer("WORK", l.work, "DIR", dir).Replace(text)), 0o644))
	t.Cleanup(func() {
		if out := l.output(); t.Failed() && out != "" {
			t.Logf("the output ends:\n%s", out[max(0, len(out)-3000):])
		}
	})
	return l
}

func start(t *testing.T, text string) *launch {
	l := configure(t, text)
	return l.start(l.command())
}

// command returns stepdown with the config, in a session away from the tester's terminal.
func (l *launch) command(flags ...string) *exec.Cmd {
	cmd := exec.Command(stepdown(l.t), append(flags, "-f", l.config)...)
	cmd.Env, cmd.Dir, cmd.SysProcAttr = []string{path}, "/", &syscall.SysProcAttr{Setsid: true}
	return cmd
}

func (l *launch) create(name string) *os.File {
	file, err := os.OpenFile(l.dir+"/"+name, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	must(l.t, err)
	l.t.Cleanup(func() { _ = file.Close() })
	return file
}

func (l *launch) start(cmd *exec.Cmd) *launch {
	if cmd.Stdout == nil {
		cmd.Stdout = l.create("output")
	}
	if cmd.Stderr == nil {
		cmd.Stderr = l.create("output")
	}
	must(l.t, cmd.Start())
	exited := make(chan struct{})
	l.cmd, l.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // exits reads the status
		close(exited)
	}()
	l.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-exited
	})
	return l
}

// run returns all the output of a command, and its status.
func run(t *testing.T, cmd *exec.Cmd) (string, int) {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); !exited {
		must(t, err)
	}
	return string(out), cmd.ProcessState.ExitCode()
}

// gives runs a command, and checks its status and that its output matches each pattern.
func gives(t *testing.T, cmd *exec.Cmd, status int, patterns ...string) string {
	t.Helper()
	out, got := run(t, cmd)
	if got != status {
		t.Errorf("%.200q gave status %d, want %d:\n%s", cmd.Args[1:], got, status, out)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(out) {
			t.Errorf("the output of %q does not match %q:\n%s", cmd.Args[1:], pattern, out)
		}
	}
	return out
}

// read takes a missing file for an empty one.
func read(name string) string {
	data, _ := os.ReadFile(name)
	return string(data)
}

func (l *launch) output() string { return read(l.dir + "/output") }

func (l *launch) touch(name string) { must(l.t, os.WriteFile(l.work+"/"+name, nil, 0o644)) }

func (l *launch) await(what string, holds func() bool) {
	l.t.Helper()
	deadline := time.Now().Add(patience)
	for !holds() {
		if time.Now().After(deadline) {
			l.t.Fatalf("waited in vain for %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// expect waits for a match in the output, and returns its last group.
func (l *launch) expect(pattern string) string {
	l.t.Helper()
	re := regexp.MustCompile("(?m)" + pattern)
	l.await(strconv.Quote(pattern), func() bool { return re.MatchString(l.output()) })
	groups := re.FindStringSubmatch(l.output())
	return groups[len(groups)-1]
}

func (l *launch) never(text string) {
	l.t.Helper()
	if strings.Contains(l.output(), text) {
		l.t.Errorf("the output has %q", text)
	}
}

// pid waits for a line that ends as in "worker 123".
func (l *launch) pid(label string) int {
	l.t.Helper()
	pid, err := strconv.Atoi(l.expect(label + ` (\d+)\r?\n`))
	must(l.t, err)
	return pid
}

func (l *launch) signal(sig unix.Signal) { must(l.t, l.cmd.Process.Signal(sig)) }

func (l *launch) exits(status int) {
	l.t.Helper()
	select {
	case <-l.exited:
	case <-time.After(patience):
		l.t.Fatal("it has not exited")
	}
	if l.cmd.ProcessState.ExitCode() != status {
		l.t.Fatalf("%v, want status %d", l.cmd.ProcessState, status)
	}
}

func (l *launch) stops(status int) {
	l.t.Helper()
	l.signal(unix.SIGTERM)
	l.exits(status)
}

// A report is the JSON of --status, as docs/services.md gives it.
type report struct {
	Services []struct {
		Name, State   string
		PID, Restarts int
	}
	Jobs []struct {
		Name          string
		Runs, Skipped int
		LastStatus    *int `json:"last_status"`
		Next          *time.Time
		RunningSince  *time.Time `json:"running_since"`
	}
}

// awaitStatus asks until the answer, with its exit status, is as wanted.
func (l *launch) awaitStatus(what string, wanted func(r report, healthy bool) bool) (r report) {
	l.t.Helper()
	l.await(what, func() bool {
		out, status := run(l.t, l.command("--status", "--json"))
		r = report{}
		return json.Unmarshal([]byte(out), &r) == nil && wanted(r, status == 0)
	})
	return r
}

func (l *launch) awaitHealthy() report {
	l.t.Helper()
	return l.awaitStatus("health", func(_ report, healthy bool) bool { return healthy })
}

// field returns a line of a process's status, or "" if the process is gone.
func field(pid int, name string) string {
	_, rest, _ := strings.Cut(read(fmt.Sprintf("/proc/%d/status", pid)), "\n"+name+":")
	line, _, _ := strings.Cut(rest, "\n")
	return strings.Join(strings.Fields(line), " ")
}

func numberField(t *testing.T, pid int, name string) int {
	t.Helper()
	n, err := strconv.Atoi(strings.TrimSuffix(field(pid, name), " kB"))
	must(t, err)
	return n
}

func runs(pid int) bool {
	state := field(pid, "State")
	return state != "" && state[0] != 'Z'
}
