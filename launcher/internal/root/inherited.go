package root

import (
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
	"github.com/stepdown-project/stepdown/systemd"
)

// Inherited returns the steps for the descriptors that we were started with.
func Inherited(cfg *config.Config, l *Launch, caller *terminal.Caller) (steps []Step) {
	if cfg.CloseFDs {
		steps = append(steps, closeInherited{})
	} else if caller != nil {
		steps = append(steps, closeInherited{only: caller})
	}
	if l.DropIn != "" || l.User.UID == l.Creds.UID.Effective {
		return steps
	}
	for fd := range systemd.FirstSocket {
		var fs unix.Statfs_t
		if unix.Fstatfs(fd, &fs) == nil && fs.Type == unix.PIPEFS_MAGIC {
			steps = append(steps, sharedPipe(fd))
		}
	}
	return steps
}

// A sharedPipe is the step that makes /dev/stdout work: opening that opens the
// pipe anew, against its mode.
type sharedPipe int

func (fd sharedPipe) String() string {
	return "let the user reopen the pipe on descriptor " + strconv.Itoa(int(fd))
}

func (sharedPipe) Check(*Checker) error { return nil }

func (fd sharedPipe) Do(*Host) error {
	service.SharePipe(int(fd))
	return nil
}

// closeInherited is the step of close_fds. It only marks the descriptors
// close-on-exec, since [output] may still name one.
type closeInherited struct{ only *terminal.Caller }

func (c closeInherited) String() string {
	if c.only != nil {
		return "close inherited descriptors of the caller's terminal, other than 0 to 2"
	}
	return "close inherited descriptors, other than 0 to 2 and the sockets"
}

func (closeInherited) Check(*Checker) error { return nil }

func (c closeInherited) Do(h *Host) error {
	candidates, err := possibleDescriptors()
	for _, fd := range candidates {
		// The runtime's own, and systemd's sockets, are close-on-exec already.
		if fd < systemd.FirstSocket || !service.Inheritable(fd) || (c.only != nil && !c.only.Is(fd)) {
			continue
		}
		if err := service.CloseOnExec(fd); err != nil {
			return fmt.Errorf("cannot close descriptor %d: %w", fd, err)
		}
		h.Unwanted = append(h.Unwanted, fd)
	}
	return err
}

func possibleDescriptors() (fds []int, err error) {
	if entries, err := os.ReadDir("/proc/self/fd"); err == nil {
		for _, entry := range entries {
			fd, _ := strconv.Atoi(entry.Name())
			fds = append(fds, fd)
		}
		return fds, nil
	}
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return nil, os.NewSyscallError("getrlimit", err)
	}
	for fd := range int(min(limit.Max, 1<<20)) {
		if service.Inheritable(fd) {
			fds = append(fds, fd)
		}
	}
	return fds, nil
}
