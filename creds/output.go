package creds

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/forkexec"
	"github.com/stepdown-project/stepdown/internal/proctree"
)

// output runs a program in a clean environment and returns what it printed. When
// the time is up, its process group is killed. Package os/exec would start
// threads and the poller just before a drop, and needs /dev/null.
func output(timeout time.Duration, args ...string) (out []byte, status unix.WaitStatus, err error) {
	var stdin, stdout [2]int
	if err := unix.Pipe2(stdin[:], unix.O_CLOEXEC); err != nil {
		return nil, 0, os.NewSyscallError("pipe", err)
	}
	defer unix.Close(stdin[0]) //nolint:errcheck // read only
	_ = unix.Close(stdin[1])   // nothing was written
	if err := unix.Pipe2(stdout[:], unix.O_CLOEXEC); err != nil {
		return nil, 0, os.NewSyscallError("pipe", err)
	}
	defer unix.Close(stdout[0]) //nolint:errcheck // read only

	pid, err := forkexec.Start(args[0], args, &syscall.ProcAttr{
		Dir: "/", Env: []string{"LC_ALL=C"}, Sys: &syscall.SysProcAttr{Setpgid: true},
		// What it complains of is lost: its standard error cannot be written.
		Files: []uintptr{uintptr(stdin[0]), uintptr(stdout[1]), uintptr(stdin[0])},
	})
	_ = unix.Close(stdout[1]) // the child's copy is the one that counts
	if err != nil {
		return nil, 0, err
	}

	deadline := time.Now().Add(timeout)
	out, err = readUntil(deadline, stdout[0])
	if err == nil {
		status, err = proctree.WaitUntil(pid, deadline)
	}
	if err == nil {
		return out, status, nil
	}
	killed := proctree.SignalGroup(pid, unix.SIGKILL)
	if killed {
		_, _ = unix.Wait4(pid, nil, 0, nil) // err says what matters
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("no answer in %s", timeout)
	}
	return nil, 0, err
}

func readUntil(deadline time.Time, fd int) (out []byte, err error) {
	buf := make([]byte, 4096)
	for time.Now().Before(deadline) {
		left := max(time.Until(deadline).Milliseconds(), 0) + 1
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(left))
		if err != nil && err != unix.EINTR {
			return nil, os.NewSyscallError("poll", err)
		}
		if ready <= 0 {
			continue
		}
		n, err := unix.Read(fd, buf)
		if n <= 0 {
			return out, os.NewSyscallError("read", err)
		}
		out = append(out, buf[:n]...)
	}
	return nil, os.ErrDeadlineExceeded
}
