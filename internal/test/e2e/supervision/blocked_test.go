package supervision

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// fullPipe returns the writing end of a pipe that nobody reads.
func fullPipe(t *testing.T) *os.File {
	reader, writer, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
	size, err := unix.FcntlInt(writer.Fd(), unix.F_GETPIPE_SZ, 0)
	must(t, err)
	_, err = writer.Write(make([]byte, size))
	must(t, err)
	return writer
}

// busyManager returns a notify socket whose queue is full.
func (s *scene) busyManager() net.PacketConn {
	address := s.dir + "/manager"
	manager, err := net.ListenPacket("unixgram", address)
	must(s.t, err)
	s.t.Cleanup(func() { _ = manager.Close() })
	must(s.t, os.Chmod(address, 0o666))
	// A sender has a limit of its own, so each message gets a new one.
	for err == nil {
		var fd int
		fd, err = unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		must(s.t, err)
		err = unix.Sendto(fd, []byte("X=1"), 0, &unix.SockaddrUnix{Name: address})
		must(s.t, unix.Close(fd))
	}
	if err != unix.EAGAIN {
		s.t.Fatal(err)
	}
	return manager
}

// hang mounts a file system whose server never answers, in the run's mount namespace.
func (r *run) hang(dir string) {
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		testenv.Skip(r.t, "FUSE: "+err.Error())
	}
	r.t.Cleanup(func() { _ = device.Close() })
	mount := exec.Command("nsenter", "--mount", "--target", fmt.Sprint(r.self()),
		"mount", "-ni", "-t", "fuse", "-o", "fd=3,rootmode=40000,user_id=0,group_id=0,allow_other", "silent", dir)
	mount.ExtraFiles = []*os.File{device}
	if out, err := mount.CombinedOutput(); err != nil {
		r.t.Fatalf("%v: %s", err, out)
	}
}

// awaitHang waits until a thread of the supervisor's, or of a child's, is held by FUSE.
func (r *run) awaitHang() {
	eventually(r.t, "a lookup that hangs", func() bool {
		pids := append(strings.Fields(eachThread(r.t, r.self(), "children")), fmt.Sprint(r.self()))
		for _, pid := range pids {
			files, _ := filepath.Glob("/proc/" + pid + "/task/*/status") // a child may have ended
			if slices.ContainsFunc(files, func(file string) bool { return strings.Contains(read(file), "State:\tD") }) {
				return true
			}
		}
		return false
	})
}

// Standard error is a full pipe, nobody reads the notify socket, and the workdir and
// [output] are on a share that hangs. Nothing is ever set free, so a supervisor that
// waits for one of them does not exit at all.
func TestTermEndsEveryStateWhileAllElseHangs(t *testing.T) {
	t.Parallel()
	const (
		deaf     = `trap 'echo told >&3' TERM; echo up >&3; idle`
		exits    = `echo up >&3; await go; exit 1`
		restarts = "supervise.restart = 'always'\n"
	)
	proceed := func(r *run) { r.touch("go"); r.awaitHang() }
	for name, c := range map[string]struct {
		script, rest string
		runtimeDir   string
		reach        func(*run)
		status       int
	}{
		"spawning, in the child":            {exits, restarts, "", proceed, 0},
		"spawning, at the notify socket":    {exits, restarts, "share", proceed, 0},
		"starting":                          {deaf, "ready = { probe = 'file://WORK/share/ready', timeout = '1h' }", "share", (*run).awaitHang, 137},
		"running, with a probe under way":   {deaf, "health = { probe = ['true'], interval = '20ms', timeout = '1h' }", "share", (*run).awaitHang, 137},
		"running, and waiting for a daemon": {`(idle) & echo up >&3; await go`, "supervise.pid_file = 'WORK/share/pid'", "share", proceed, 0},
		"reloading":                         {deaf, "reload.command = ['true']", "share", func(r *run) { r.signal(unix.SIGHUP); r.awaitHang() }, 137},
		"delaying":                          {deaf, "supervise.stop_delay = '200ms'", "share", func(r *run) { r.signal(unix.SIGTERM) }, 137},
		"stopping, and then killing": {deaf, "health = { probe = 'file://WORK/share', interval = '20ms', timeout = '1s' }", "share",
			func(r *run) { r.expect("told") }, 137},
		"sweeping": {`(` + deaf + `) & await go; exit 1`, "", "share", func(r *run) { r.touch("go"); r.expect("told") }, 1},
		"resting": {exits, restarts + "supervise.restart_delay = '1h'", "share", func(r *run) {
			r.touch("go")
			eventually(r.t, "the exit", func() bool { return eachThread(r.t, r.self(), "children") == "" })
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newScene(t)
			must(t, os.Mkdir(s.work+"/share", 0o777))
			must(t, os.Chmod(s.work+"/share", 0o777))
			config := s.config("cd ..; exec 2>/dev/null; "+c.script, "output.stdout = 'WORK/share/log'\nsupervise.stop_timeout = '500ms'\n"+c.rest)
			write(t, config, strings.Replace(read(config), s.work, s.work+"/share", 1))
			cmd := exec.Command("unshare", "--mount", stepdown(t), "-f", config)
			cmd.Stderr, cmd.ExtraFiles = fullPipe(t), []*os.File{s.openOutput()}
			cmd.Env = []string{"NOTIFY_SOCKET=" + s.busyManager().LocalAddr().String(), "RUNTIME_DIRECTORY=" + s.work + "/" + c.runtimeDir}
			r := s.start(cmd)
			r.expect("up")
			r.hang(s.work + "/share")
			c.reach(r)
			_ = r.cmd.Process.Signal(unix.SIGTERM) // a stop that was under way may have ended
			if got := r.status(); got != c.status {
				t.Errorf("status %d, want %d", got, c.status)
			}
		})
	}
}

func TestLastErrorDoesNotWaitForItsReaders(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	cmd := exec.Command(stepdown(t), "-f", s.config("exec sleep 300", "health = { probe = 'file://WORK/never', interval = '20ms' }"))
	cmd.Stderr, cmd.Env = fullPipe(t), []string{"NOTIFY_SOCKET=" + s.busyManager().LocalAddr().String()}
	s.start(cmd).exits(143)
}

func TestReadyIsSentWhenTheManagerHasRoom(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	manager := s.busyManager()
	// The health probe begins once the supervisor has taken the service for ready.
	cmd := exec.Command(stepdown(t), "-f", s.config("actor announce STATUS=first READY=1",
		awaitsReady+"\nhealth = { probe = ['touch', 'probed'], timeout = '1h' }"))
	cmd.Env = []string{"NOTIFY_SOCKET=" + manager.LocalAddr().String()}
	s.start(cmd).await("probed")
	must(t, manager.SetDeadline(time.Now().Add(patience)))
	var heard []string
	for buf := make([]byte, 100); len(heard) < 2; {
		n, _, err := manager.ReadFrom(buf)
		must(t, err)
		if message := string(buf[:n]); message != "X=1" {
			heard = append(heard, message)
		}
	}
	if got := strings.Join(heard, " "); got != "STATUS=first READY=1" {
		t.Errorf("the manager has heard %q", got)
	}
}

func TestHealthDoesNotCutADrainShort(t *testing.T) {
	t.Parallel()
	// The drain lasts for many intervals.
	r := supervise(t, `trap 'rm well; sleep 0.5; exit 0' QUIT; : >well; actor tell READY=1; echo up; idle`,
		awaitsReady+"\nhealth = { probe = 'file://WORK/well', interval = '10ms', failures = 1, timeout = '1h' }")
	r.expect("up")
	r.signal(unix.SIGQUIT)
	r.exits(0)
}
