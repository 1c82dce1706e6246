package supervise

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/internal/proctree"
)

// A mainProcess is the one that gets the service's signals, and whose exit is the
// service's: the command, or a descendant that MAINPID= or pid_file has named.
type mainProcess struct {
	pid int // 0: none
	// A successor whose parent still lives is foreign: that parent may reap it, and
	// we would get no SIGCHLD. pidfd holds on to it, or is -1 before Linux 5.3.
	foreign bool
	pidfd   int
}

var noProcess = mainProcess{pidfd: -1}

// unwatched reports whether nothing will tell us of its end.
func (p mainProcess) unwatched() bool { return p.foreign && p.pidfd < 0 }

func (p mainProcess) close() {
	if p.pidfd >= 0 {
		_ = unix.Close(p.pidfd) // only a handle
	}
}

func (l *loop) setMain(p mainProcess) {
	l.main.close()
	l.main = p
	group, err := unix.Getpgid(p.pid)
	if p.pid > 0 && err == nil && l.tree.BeganInside(group, p.pid) {
		l.tree.Group = group
	}
}

// inTree reports whether a process is one of the service's.
func (l *loop) inTree(pid int) bool {
	if l.tree.Contains(pid) {
		return true
	}
	// Without /proc, the service's process group is the best evidence.
	return proctree.InGroup(pid, l.tree.Group) && l.main.pid > 0 && !procfs.IsOurs()
}

// follow makes a descendant the main process.
func (l *loop) follow(s successor) (err error) {
	if s.byPidfd {
		s.pid, err = pidOf(s.pidfd)
		if err != nil {
			return err
		}
	}
	if s.pid == l.main.pid {
		return nil
	}
	// Take hold of it first and check it second, so that its PID cannot pass to a
	// stranger in between.
	next := mainProcess{pid: s.pid, pidfd: -1}
	if fd, err := unix.PidfdOpen(s.pid, 0); err == nil {
		next.pidfd = fd
	}
	var st unix.Stat_t
	reused := s.pidfdID != 0 && unix.Fstat(next.pidfd, &st) == nil && st.Ino != s.pidfdID
	if reused || s.pid == l.helper.PID || s.pid == l.tree.Leader || !l.inTree(s.pid) {
		next.close()
		return errors.New("it names no process of the service's")
	}
	ended := l.hasEnded(next)
	next.foreign = !proctree.HasChild(s.pid)
	if !next.foreign {
		next.close()
		next.pidfd = -1
	} else if ended { // a zombie that its parent keeps would be followed for ever
		next.close()
		return errors.New("the process that it names has ended")
	}
	l.setMain(next)
	return nil
}

// pidOf returns the process that a pidfd stands for.
func pidOf(pidfd int) (int, error) {
	info, err := os.ReadFile("/proc/self/fdinfo/" + strconv.Itoa(pidfd))
	if err != nil {
		return 0, fmt.Errorf("cannot identify its pidfd: %w", err)
	}
	_, rest, _ := strings.Cut(string(info), "\nPid:")
	line, _, _ := strings.Cut(rest, "\n")
	if pid := parsePID(line); pid > 0 && procfs.IsOurs() {
		return pid, nil
	}
	return 0, errors.New("its descriptor is not the pidfd of a running process")
}

// parsePID returns 0 for anything but a positive number.
func parsePID(text string) int {
	pid, err := strconv.ParseUint(strings.TrimSpace(text), 10, 31)
	if err != nil {
		return 0
	}
	return int(pid)
}

func (l *loop) signalMain(sig unix.Signal) error {
	if l.main.pidfd >= 0 {
		err := unix.PidfdSendSignal(l.main.pidfd, sig, nil, 0)
		if err == nil || err == unix.ESRCH {
			return err
		}
	}
	if l.main.foreign && !l.inTree(l.main.pid) {
		return unix.ESRCH
	}
	return unix.Kill(l.main.pid, sig)
}

func (l *loop) watchSuccessor() []watch {
	if l.main.pidfd < 0 {
		return nil
	}
	return []watch{{l.main.pidfd, unix.POLLIN, func(int16) { l.reap() }}}
}

func (l *loop) hasEnded(p mainProcess) bool {
	if p.pidfd < 0 {
		return !l.inTree(p.pid) || proctree.IsZombie(p.pid)
	}
	return isReadable(p.pidfd)
}

// checkSuccessor notices that a foreign main process has become our child, or has
// ended as another's.
func (l *loop) checkSuccessor() {
	if !l.main.foreign {
		return
	}
	pid, ended := l.main.pid, l.hasEnded(l.main)
	switch {
	case proctree.HasChild(pid):
		l.setMain(mainProcess{pid: pid, pidfd: -1})
	case !ended:
	case l.command > 0: // such as a wrapper script, which will pass the status on
		l.setMain(mainProcess{pid: l.command, pidfd: -1})
		l.machine.mainChanged()
	default:
		l.setMain(noProcess)
		l.machine.vanished()
	}
}
