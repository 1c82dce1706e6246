package root

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A socketFile is the step that binds a Unix socket with a path, for the user.
type socketFile struct {
	socket
	earlier []config.Socket
}

// SocketFiles returns a step for each [[socket]] that has a file. first is as for
// Ports.
func SocketFiles(cfg *config.Config, first int) (steps []Step) {
	for i, s := range cfg.Sockets {
		if isSocketFile(s) {
			steps = append(steps, &socketFile{socket{s, first + i}, cfg.Sockets[:i]})
		}
	}
	return steps
}

func (s *socketFile) Check(c *Checker) error {
	file := realSocketPath(s.Socket)
	if slices.ContainsFunc(s.earlier, func(other config.Socket) bool { return isSocketFile(other) && realSocketPath(other) == file }) {
		return s.failed(errors.New("another [[socket]] has that path"))
	}
	tables := safepath.Changes{List: slices.DeleteFunc(slices.Clone(c.Changes.List), func(change safepath.Change) bool { return !change.Directory })}
	if _, created := tables.Creating(file); created {
		return s.failed(errors.New("a [[directory]] table makes a directory there"))
	}
	err := s.inDirectory(&c.Launch, func(dir *pathwalk.Result, name, address string) error {
		err := c.RootThenUser(func() error {
			_, err := staleSocket(dir.FD, name, address)
			return err
		})
		if err != nil {
			return err
		}
		return s.canBindIn(c, dir)
	})
	step := tables.MayFix(path.Dir(file), err)
	switch {
	case errors.Is(err, unix.EADDRINUSE) && c.Preview:
		c.Remarks.Note(fmt.Sprintf("a process is listening on %s; cannot know whether it will have ended by the launch", s.Listen))
		return nil
	case errors.Is(err, fs.ErrNotExist) && step != "": // that is what the table is for
		return nil
	case errors.Is(err, fs.ErrNotExist):
		err = fault.Hint(err, "a [[directory]] table creates a directory and gives it to the user")
	}
	return c.deferIfFixable(s.failed(err), step)
}

// realSocketPath follows no symlink in the last name, as bind does not.
func realSocketPath(s config.Socket) string {
	walk := pathwalk.Walk(s.Listen.Path, pathwalk.Options{NoFollow: true})
	walk.Close()
	return walk.Path()
}

func (s *socketFile) canBindIn(c *Checker, dir *pathwalk.Result) error {
	if err := c.canCreateIn(dir); err != nil {
		return err
	}
	if c.Creds.Effective.Has(model.CapChown) || c.User.UID == c.Creds.UID.Effective || !c.CanAct() {
		return nil
	}
	return fault.Hint(c.AsUser(func() error { return mayCreateIn(dir.FD) }),
		"the user has to be able to write to its directory, unless the start has CAP_CHOWN (--cap-add CHOWN)")
}

func (s *socketFile) Do(h *Host) error {
	var fd int
	err := s.inDirectory(&h.Launch, func(dir *pathwalk.Result, name, address string) error {
		var creator creds.UID
		err := h.creator(dir.FD, true)(func() (err error) {
			creator = creds.UID(unix.Geteuid())
			fd, err = s.bind(dir.FD, name, address)
			return err
		})
		if err != nil {
			return err
		}
		return h.chownSocket(dir.FD, name, creator)
	})
	if err != nil {
		return s.failed(err)
	}
	return s.listen(h, fd)
}

func (s *socketFile) bind(dir int, name, address string) (int, error) {
	stale, err := staleSocket(dir, name, address)
	if stale {
		err = os.NewSyscallError("unlink", unix.Unlinkat(dir, name, 0))
	}
	if err != nil {
		return -1, err
	}
	mode := config.Mode(0o660)
	if s.Mode != nil {
		mode = *s.Mode
	}
	// The file is born with its mode: chmod would follow a symlink swapped in.
	umask, err := service.SetUmask(0o777 &^ mode)
	if err != nil {
		return -1, err
	}
	defer unix.Umask(umask)
	return bound(unix.AF_UNIX, unix.SOCK_STREAM, &unix.SockaddrUnix{Name: address})
}

// inDirectory calls f with an address that is safe to bind. bind takes no descriptor,
// and follows symlinks in all but the last name. So where others could swap a directory
// on the way, the address is that name, from inside the directory.
func (s *socketFile) inDirectory(l *Launch, f func(dir *pathwalk.Result, name, address string) error) error {
	parent, name := path.Split(s.Listen.Path)
	dir := l.walkToWrite(parent)
	defer dir.Close()
	if dir.Err != nil {
		return dir.Err
	}
	if l.Trust.CheckName(dir) == nil {
		return f(dir, name, s.Listen.Path)
	}
	return l.inside(dir, func() error { return f(dir, name, "./"+name) })
}

// staleSocket reports whether a socket file is left over, and refuses to replace
// anything else.
func staleSocket(dir int, name, address string) (bool, error) {
	var st unix.Stat_t
	switch err := unix.Fstatat(dir, name, &st, unix.AT_SYMLINK_NOFOLLOW); {
	case err == unix.ENOENT && name != "":
		return false, nil
	case err != nil:
		return false, fault.Call("fstatat", err)
	case st.Mode&unix.S_IFMT != unix.S_IFSOCK:
		return false, fault.Hint(errors.New("something that is not a socket is in the way"), "remove it, or choose another path")
	}
	// A datagram socket learns whether anyone is bound there, without becoming
	// their client.
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, os.NewSyscallError("socket", err)
	}
	defer unix.Close(fd) //nolint:errcheck // nothing was sent
	switch err := unix.Connect(fd, &unix.SockaddrUnix{Name: address}); err {
	case unix.ECONNREFUSED:
		return true, nil
	case nil, unix.EPROTOTYPE:
		return false, fmt.Errorf("another process is listening there: %w", unix.EADDRINUSE)
	default:
		return false, fault.Call("connect", err)
	}
}

// chownSocket changes the owner only of the socket that creator has just made.
func (h *Host) chownSocket(dir int, name string, creator creds.UID) error {
	var fd int
	err := h.RootThenUser(func() (err error) {
		fd, err = unix.Openat(dir, name, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return err
	}
	defer unix.Close(fd) //nolint:errcheck // O_PATH
	var st unix.Stat_t
	owner := identity.Owner{UID: h.User.UID, GID: h.User.GID}
	switch err := unix.Fstat(fd, &st); {
	case err != nil:
		return os.NewSyscallError("fstat", err)
	case st.Mode&unix.S_IFMT != unix.S_IFSOCK || st.Nlink != 1 || st.Uid != uint32(creator):
		return errors.New("the socket file was replaced")
	case h.User.Powerless, st.Uid == uint32(owner.UID) && st.Gid == uint32(owner.GID):
		return nil
	}
	return fault.Hint(h.chown(fd, owner, false), chownHint)
}
