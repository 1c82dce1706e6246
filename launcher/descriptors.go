package launcher

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/process"
	"github.com/stepdown-project/stepdown/systemd"
)

// descriptors are what the service gets: 0 to 2, then systemd's sockets, then
// ours. Until the hand-over all sockets are close-on-exec, so no hook has them.
type descriptors struct {
	files     []int    // by the number that the service will find them at
	inherited []string // the names of systemd's sockets
	stderr    int      // ours, while [output] has displaced it
}

func (p *Plan) planDescriptors() (err error) {
	d := &p.fds
	if p.dropIn == "" {
		if d.inherited, err = systemd.Sockets(); err != nil {
			return err
		}
	}
	for fd := range systemd.FirstSocket + len(d.inherited) {
		d.files = append(d.files, fd)
		if fd < systemd.FirstSocket {
			continue
		}
		if !process.Inheritable(fd) {
			return fmt.Errorf("LISTEN_FDS counts descriptor %d, which was not passed", fd)
		}
		if err := closeOnExec(fd); err != nil {
			return err
		}
	}
	// Hold the numbers of our own sockets. If the runtime's poller took one, it
	// would crash when the socket was put in its place.
	for range p.cfg.Sockets {
		fd := len(d.files)
		d.files = append(d.files, -1)
		if process.Inheritable(fd) && !p.cfg.CloseFDs {
			p.warnings = append(p.warnings, fmt.Sprintf("the service will not inherit descriptor %d: a socket has to go there", fd))
		}
		if _, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == unix.EBADF {
			if err := unix.Dup3(0, fd, unix.O_CLOEXEC); err != nil {
				return fmt.Errorf("cannot reserve descriptor %d for a socket: %w", fd, err)
			}
		}
	}
	if p.cfg.CloseFDs {
		p.before("close inherited descriptors, other than 0 to 2 and the sockets", func() error { return closeFrom(systemd.FirstSocket) })
	}
	return nil
}

// announceSockets sets the variables of socket activation and the watchdog,
// which hold the PID that they are meant for.
func (p *Plan) announceSockets() {
	s, supervised := &p.service, p.cfg.Supervise != nil
	names := p.fds.inherited
	if supervised || len(names) == 0 && len(p.cfg.Sockets) > 0 {
		s.Env = s.Env.Without("LISTEN_PID", "LISTEN_PIDFDID", "LISTEN_FDS", "LISTEN_FDNAMES")
	}
	for _, socket := range p.cfg.Sockets {
		names = append(names, socket.Name)
	}
	if len(p.cfg.Sockets) > 0 || supervised && len(names) > 0 {
		s.Env = s.Env.With("LISTEN_FDS", strconv.Itoa(len(names))).With("LISTEN_FDNAMES", strings.Join(names, ":"))
		s.OwnPID = append(s.OwnPID, "LISTEN_PID")
	}
	if supervised && systemd.Watchdog() > 0 {
		s.OwnPID = append(s.OwnPID, "WATCHDOG_PID")
	}
}

// arrange puts the descriptors in their places, for exec. Every source is in
// place already or above all the places.
func (d *descriptors) arrange() (err error) {
	if d.files[2] != 2 && d.stderr == 0 {
		if d.stderr, err = unix.FcntlInt(2, unix.F_DUPFD_CLOEXEC, len(d.files)); err != nil {
			return fmt.Errorf("cannot set standard error aside: %w", err)
		}
	}
	d.restoreStderr()
	for fd, source := range d.files {
		if source != fd {
			err = unix.Dup3(source, fd, 0)
		} else if fd >= systemd.FirstSocket {
			_, err = unix.FcntlInt(uintptr(fd), unix.F_SETFD, 0)
		}
		if err != nil {
			return fmt.Errorf("cannot pass descriptor %d: %w", fd, err)
		}
	}
	return nil
}

// restoreStderr lets the caller see why exec failed.
func (d *descriptors) restoreStderr() {
	if d.stderr > 0 {
		_ = unix.Dup3(d.stderr, 2, 0) // else the message goes to the log file
	}
}

func closeOnExec(fd int) error {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_SETFD, unix.FD_CLOEXEC)
	return os.NewSyscallError("fcntl", err)
}

// closeFrom marks descriptors close-on-exec. Closing them now would also close
// the runtime's.
func closeFrom(first int) error {
	var open []int
	if entries, err := os.ReadDir("/proc/self/fd"); err == nil {
		for _, entry := range entries {
			fd, _ := strconv.Atoi(entry.Name())
			open = append(open, fd)
		}
	} else {
		var limit unix.Rlimit
		if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
			return os.NewSyscallError("getrlimit", err)
		}
		for fd := range int(min(limit.Max, 1<<20)) {
			if process.Inheritable(fd) {
				open = append(open, fd)
			}
		}
	}
	for _, fd := range open {
		if fd < first {
			continue
		}
		if err := closeOnExec(fd); err != nil && !errors.Is(err, unix.EBADF) {
			return fmt.Errorf("cannot close descriptor %d: %w", fd, err)
		}
	}
	return nil
}
