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
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A socketFile is the step that binds a Unix socket with a path, for the user.
type socketFile struct{ socket }

// SocketFiles returns a step for each [[socket]] that has a file. first is as for
// Ports.
func SocketFiles(cfg *config.Config, first int) (steps []Step) {
	for i, s := range cfg.Sockets {
		if isSocketFile(s) {
			steps = append(steps, &socketFile{socket{s, first + i}})
		}
	}
	return steps
}

const missingFolderHint = "a [[directory]] table creates a directory and gives it to the user"

func (s *socketFile) Check(f *Forecast) error {
	var file string
	err := s.inFolder(&f.Launch, func(dir *safepath.Node, name, address string) error {
		file = path.Join(dir.Path, name)
		if err := f.RootThenUser(func() error { _, err := staleSocket(dir, name, address); return err }); err != nil {
			return err
		}
		return canBindIn(f, dir)
	})
	if file == "" { // its directory was not reached
		file = f.Paths.WithoutLinks(path.Clean(s.Listen.Path))
	}
	switch {
	case slices.Contains(f.socketFiles, file):
		return s.failed(errors.New("another [[socket]] has that path"))
	case f.willCreate(file):
		return s.failed(errors.New("a [[directory]] table makes a directory there"))
	case errors.Is(err, unix.EADDRINUSE) && f.Preview:
		f.Remarks.Note(fmt.Sprintf("a process is listening on %s; cannot know whether it will have ended by the launch", s.Listen))
		err = nil
	case errors.Is(err, fs.ErrNotExist) && f.willCreate(path.Dir(file)):
		err = nil
	case errors.Is(err, fs.ErrNotExist):
		err = fault.Hint(err, missingFolderHint)
	}
	f.socketFiles = append(f.socketFiles, file)
	return f.unlessMounted(s.failed(err))
}

func canBindIn(f *Forecast, dir *safepath.Node) error {
	switch {
	case dir.ReadOnly():
		return unix.EROFS
	case f.AssumedRoot || slices.Contains(f.Paths.HandedOver, dir.Path):
		return nil
	case f.Creds.Effective.Has(model.CapChown) || f.User.UID == f.Creds.UID.Effective:
		return f.RootThenUser(dir.MayCreate)
	}
	return fault.Hint(f.AsUser(dir.MayCreate), "the user has to be able to write to its directory, unless the start has CAP_CHOWN (--cap-add CHOWN)")
}

func (s *socketFile) Do(h *Host) error {
	var fd int
	err := s.inFolder(&h.Launch, func(dir *safepath.Node, name, address string) error {
		try := h.RootThenUser
		if dir.Stat.Uid == uint32(h.User.UID) || !h.Creds.Effective.Has(model.CapChown) {
			try = h.UserThenRoot // it is then born with the right owner
		}
		var creator creds.UID
		err := try(func() (err error) {
			creator = creds.UID(unix.Geteuid())
			fd, err = s.bind(dir, name, address)
			return err
		})
		if err != nil {
			return err
		}
		return h.handOverSocket(dir, name, creator)
	})
	if err != nil {
		return s.failed(err)
	}
	return s.listen(h, fd)
}

func (s *socketFile) bind(dir *safepath.Node, name, address string) (int, error) {
	stale, err := staleSocket(dir, name, address)
	if stale {
		err = os.NewSyscallError("unlink", unix.Unlinkat(dir.FD, name, 0))
	}
	if err != nil {
		return -1, err
	}
	mode := config.Mode(0o660)
	if s.Mode != nil {
		mode = *s.Mode
	}
	// The file is born with its mode: chmod would follow a link swapped in.
	umask, err := service.SetUmask(0o777 &^ mode)
	if err != nil {
		return -1, err
	}
	defer unix.Umask(umask)
	return bound(unix.AF_UNIX, unix.SOCK_STREAM, &unix.SockaddrUnix{Name: address})
}

// inFolder calls f with an address that is safe to bind. bind takes no descriptor,
// and follows links in all but the last name. So where others could swap a directory
// on the way, the address is that name, from inside the directory.
func (s *socketFile) inFolder(l *Launch, f func(dir *safepath.Node, name, address string) error) error {
	folder, name := path.Split(s.Listen.Path)
	dir, err := l.resolve(folder)
	if err != nil {
		return err
	}
	defer dir.Close()
	if dir.Settled() {
		return f(dir, name, s.Listen.Path)
	}
	return l.inside(dir, func() error { return f(dir, name, "./"+name) })
}

// staleSocket reports whether a socket file is left over, and refuses to replace
// anything else.
func staleSocket(dir *safepath.Node, name, address string) (bool, error) {
	var st unix.Stat_t
	switch err := unix.Fstatat(dir.FD, name, &st, unix.AT_SYMLINK_NOFOLLOW); {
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

// handOverSocket changes the owner only of the socket that creator has just made.
func (h *Host) handOverSocket(dir *safepath.Node, name string, creator creds.UID) error {
	var fd int
	err := h.RootThenUser(func() (err error) {
		fd, err = unix.Openat(dir.FD, name, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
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
	case h.User.Powerless || st.Uid == uint32(owner.UID) && st.Gid == uint32(owner.GID):
		return nil
	}
	return fault.Hint(h.chown(fd, owner, false), chownHint)
}
