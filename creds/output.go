package creds

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// output runs a program in a clean environment and returns what it printed. When
// the time is up, its process group is killed. Package os/exec would start
// threads and the poller just before a drop, and needs /dev/null.
func output(timeout time.Duration, args ...string) (out []byte, status unix.WaitStatus, err error) {
	var stdin, stdout [2]int
	for _, pipe := range []*[2]int{&stdin, &stdout} {
		if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
			return nil, 0, os.NewSyscallError("pipe", err)
		}
		defer unix.Close(pipe[0]) //nolint:errcheck // read only
		if pipe == &stdin {
			_ = unix.Close(stdin[1]) // nothing was written
		}
	}
	pid, err := syscall.ForkExec(args[0], args, &syscall.ProcAttr{
		Dir: "/", Env: []string{"LC_ALL=C"}, Sys: &syscall.SysProcAttr{Setpgid: true},
		// What it complains of is lost: its standard error cannot be written.
		Files: []uintptr{uintptr(stdin[0]), uintptr(stdout[1]), uintptr(stdin[0])},
	})
	_ = unix.Close(stdout[1]) // the child's copy is the one that counts
	if err != nil {
		return nil, 0, err
	}

	deadline := time.Now().Add(timeout)
	for open, pause := true, 20*time.Microsecond; err == nil || err == unix.EINTR; {
		left := time.Until(deadline)
		if left <= 0 {
			err = fmt.Errorf("no answer in %s", timeout)
			break
		}
		var n int
		if !open { // it is about to exit, or has shut its output early
			if n, err = unix.Wait4(pid, &status, unix.WNOHANG, nil); n == pid || err == unix.ECHILD {
				return out, status, os.NewSyscallError("wait", err)
			}
			_, _ = unix.Ppoll(nil, new(unix.NsecToTimespec(int64(pause))), nil) // waking early does no harm
			pause = min(2*pause, 50*time.Millisecond)
		} else if n, err = unix.Poll([]unix.PollFd{{Fd: int32(stdout[0]), Events: unix.POLLIN}}, int(left.Milliseconds())+1); n > 0 {
			out = slices.Grow(out, 4096)
			n, err = unix.Read(stdout[0], out[len(out):cap(out)])
			out, open = out[:len(out)+max(n, 0)], n != 0
		}
	}
	if unix.Kill(-pid, unix.SIGKILL) == nil {
		_, _ = unix.Wait4(pid, nil, 0, nil) // err says what matters
	}
	return nil, 0, err
}
