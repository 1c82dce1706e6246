package supervise

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// forking is a daemon that has not written its pid_file yet.
func forking(r *rig) { r.PIDFile, r.pidFileErr, r.leftovers = "/run/app.pid", errMiss, true }

func TestPIDFileIsAwaitedAndSignalsAreHeld(t *testing.T) {
	r := newRig(t, forking)
	r.exit(0)
	r.signalled(unix.SIGHUP)
	r.signalled(unix.SIGHUP)
	r.sleep()
	r.did("start")
	r.pidFileErr = nil
	r.sleep()
	r.did("HUP")
	r.in(running)
	if !r.wake().IsZero() {
		t.Error("it goes on waking")
	}

	r.exit(1) // the file names a new binary
	r.in(running)
	r.pidFileErr, r.leftovers = errMiss, false
	r.exit(3)
	r.endedWith(3, "")
}

func TestPIDFileThatNeverComes(t *testing.T) {
	r := newRig(t, forking)
	for r.exit(0); r.state == running; {
		r.sleep()
	}
	if waited := r.clock.Sub(r.began); waited != pidFileWait {
		t.Errorf("it waited %s", waited)
	}
	r.leftovers = false
	r.reaped()
	r.endedWith(125, "pid_file /run/app.pid cannot be followed: missed")

	r = newRig(t, forking, func(r *rig) { r.leftovers = false }) // nobody is left to write it
	r.exit(0)
	r.endedWith(125, "cannot be followed")
}

func TestPIDFileIsNotReadAfterAFailureOrInAStop(t *testing.T) {
	written := func(r *rig) { r.pidFileErr = nil }
	r := newRig(t, forking, written)
	r.exit(2)
	r.in(sweeping)

	r = newRig(t, forking, written)
	r.signalled(unix.SIGTERM)
	r.exit(0)
	r.in(sweeping)
}

func TestStopWhileThePIDFileIsAwaited(t *testing.T) {
	for err, want := range map[error][]string{nil: {"TERM", "CONT"}, errMiss: {"tree TERM"}} {
		r := newRig(t, forking)
		r.exit(0)
		r.pidFileErr = err
		r.signalled(unix.SIGTERM)
		r.did(append([]string{"start", "STOPPING=1"}, want...)...)
	}
}

func TestEndingADaemonIsSaid(t *testing.T) {
	for _, leftovers := range []bool{true, false} {
		r := newRig(t, func(r *rig) { r.leftovers = leftovers })
		r.exit(0)
		if strings.Contains(strings.Join(r.logged, ""), "pid_file") != leftovers {
			t.Errorf("with leftovers %t it said %q", leftovers, r.logged)
		}
	}
}

func TestMessagesThatNameASuccessor(t *testing.T) {
	for _, c := range []struct {
		message string
		fds     []int
		want    []successor
	}{
		{"MAINPID=7\nMAINPID=8", nil, []successor{{pid: 7}}},
		{"MAINPIDFDID=99\nMAINPID=7", nil, []successor{{pid: 7, pidfdID: 99}}},
		{"MAINPID=7\nMAINPIDFD=1", []int{4}, []successor{{byPidfd: true, pidfd: 4}}},
		{"MAINPID=7\nMAINPIDFD=1", nil, nil},
		{"MAINPIDFD=1", []int{4, 5}, nil},
		{"MAINPID=7\nMAINPIDFDID=x", nil, nil},
		{"MAINPID=-1", nil, nil},
		{"MAINPID=0", nil, nil},
		{"MAINPID=4294967303", nil, nil},
	} {
		r := newRig(t)
		r.heard(c.message, c.fds)
		r.did("start")
		if !slices.Equal(r.successors, c.want) {
			t.Errorf("%q: %v, want %v", c.message, r.successors, c.want)
		}
	}
}

func TestSuccessorThatEndsOutOfSight(t *testing.T) {
	r := newRig(t)
	r.vanished()
	r.endedWith(125, "only its parent knows")

	r = newRig(t, func(r *rig) { r.StopTimeout = time.Hour })
	r.signalled(unix.SIGTERM)
	r.mainChanged()
	r.did("start", "STOPPING=1", "TERM", "CONT", "TERM")
	r.vanished()
	r.endedWith(0, "")
}

func TestReadPIDFile(t *testing.T) {
	dir := testenv.Dir(t)
	for name, text := range map[string]string{"good": " 42\n/var/lib/data\n", "secret": "hunter2", "empty": "", "group": "-1"} {
		must(t, os.WriteFile(dir+"/"+name, []byte(text), 0o600))
	}
	must(t, os.Symlink("good", dir+"/symlink"))
	must(t, unix.Mkfifo(dir+"/fifo", 0o600))
	if state, err := readPIDFile(dir + "/good"); state.pid != 42 {
		t.Errorf("%v, %v", state, err)
	}
	for name, want := range map[string]string{
		"secret": "its first line is not a PID", "empty": "its first line is not a PID", "group": "its first line is not a PID",
		"symlink": "it is not a regular file", "fifo": "it is not a regular file", "missing": "no such file or directory",
	} {
		if _, err := readPIDFile(dir + "/" + name); err == nil || err.Error() != want {
			t.Errorf("%s: %v, want %s", name, err, want)
		}
	}
}

func TestPIDFileThatHangs(t *testing.T) {
	r := newRig(t, forking)
	r.hung = true
	r.exit(0)
	r.leftovers = false
	r.sleep()
	r.endedWith(125, "it does not answer")

	r = newRig(t, forking)
	r.hung = true
	r.exit(0)
	r.signalled(unix.SIGTERM)
	if waited := r.sleep(); waited != lookupGrace {
		t.Errorf("the stop waited %s", waited)
	}
	r.did("start", "STOPPING=1", "tree TERM")
}

func TestPIDFileFromBeforeTheRunIsNotFollowed(t *testing.T) {
	path := testenv.Dir(t) + "/pid"
	must(t, os.WriteFile(path, []byte("42"), 0o600))
	r := newRig(t, func(r *rig) { r.PIDFile, r.leftovers = path, true })
	r.hung = true // the loop below does the reading
	r.exit(0)
	woken := make(chan struct{})
	l := &loop{machine: r.machine, stalePID: stalePIDFile(path), paths: startWorker(func() { woken <- struct{}{} })}
	for _, want := range [][]successor{nil, {{pid: 43}}} {
		l.readPIDFile()
		<-woken
		l.paths.collect()
		if !slices.Equal(r.successors, want) {
			t.Fatalf("it follows %v, want %v", r.successors, want)
		}
		must(t, os.WriteFile(path, []byte("43"), 0o600))
		r.clock = r.after(pidFileEvery)
		r.tick()
	}
}
