package group

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestAShareThatHangsHoldsUpOnlyThoseWhoUseIt(t *testing.T) {
	t.Parallel()
	l := configure(t, `
		job.gate.command = sh«echo up; await go»
		job.output = { command = ["true"], after = ["gate"], output.stdout = "WORK/share/log" }
		job.workdir = { command = ["/bin/true"], after = ["gate"], workdir = "WORK/share" }
		job.free = { command = ["echo", "ran"], after = ["gate"], every = "20ms" }`)
	must(t, os.Mkdir(l.work+"/share", 0o755))
	must(t, os.Chown(l.work+"/share", 65534, 65534))
	cmd := l.command()
	cmd.SysProcAttr.Unshareflags = syscall.CLONE_NEWNS
	l.start(cmd).expect("up")

	// A FUSE mount whose server never answers.
	server, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		testenv.Skip(t, "/dev/fuse")
	}
	defer server.Close() //nolint:errcheck // never used
	mount := exec.Command("nsenter", fmt.Sprint("--target=", cmd.Process.Pid), "--mount", "mount", "-nict", "fuse",
		"-ofd=3,rootmode=40000,user_id=0,group_id=0,allow_other", "hangs", l.work+"/share")
	mount.ExtraFiles = []*os.File{server}
	gives(t, mount, 0)

	l.touch("go")
	r := l.awaitStatus("the others' runs", func(r report, _ bool) bool { return r.Jobs[0].Runs > 3 })
	if r.Jobs[2].RunningSince == nil || r.Jobs[3].RunningSince == nil {
		t.Errorf("the share holds up nobody: %+v", r.Jobs)
	}
	l.stops(0)
}

func TestANotifySocketThatNobodyReadsHoldsUpNothing(t *testing.T) {
	t.Parallel()
	l := configure(t, sleeper+`service.crash = { command = ["false"], optional = true, `+restartsAtOnce+` }`)
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	must(t, err)
	defer unix.Close(socket) //nolint:errcheck // never read
	address := &unix.SockaddrUnix{Name: "@" + l.dir}
	must(t, unix.Bind(socket, address))
	for err == nil {
		err = unix.Sendto(socket, []byte("filler"), 0, address)
	}
	cmd := l.command()
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+address.Name)
	l.start(cmd).awaitStatus("restarts", func(r report, _ bool) bool { return r.Services[1].Restarts > 5 })
	l.signal(unix.SIGTERM)
	l.await("the exit", func() bool { return !runs(cmd.Process.Pid) })
}

// The output is more than the pipe to the reader holds, and less than the writer
// can get rid of, so that the rest is relayed after the last job has ended.
func TestAtTheExitASlowReaderGetsEveryLine(t *testing.T) {
	t.Parallel()
	const lines = 12_000
	l := configure(t, fmt.Sprintf("job.a.command = ['seq', '%d']", lines))
	reader := l.startPiped()
	var out strings.Builder
	for range 30 { // longer in all than a stalled reader gets
		_, err := io.CopyN(&out, reader, 100)
		must(t, err)
		time.Sleep(50 * time.Millisecond)
	}
	_, err := io.Copy(&out, reader)
	must(t, err)
	if got := strings.Count(out.String(), "\n"); got != lines {
		t.Errorf("%d of %d lines came", got, lines)
	}
	l.exits(0)
}
