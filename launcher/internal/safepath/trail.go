package safepath

import (
	"errors"
	"fmt"
	"path"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// A Trail is where a path ends for someone who follows anyone's links, and what
// they met on the way.
type Trail struct {
	Folder *Node
	Name   string // in Directory. It may be missing, and is no link unless Descriptor
	// Descriptor says that Name is one of /proc's links to an open file, or would be if
	// that were open. The kernel follows those without a look at the directories that the
	// file is in.
	Descriptor bool
	// Planted says that someone other than root could have put a link on the way
	// where it is, and Foreign that one is not even root's own.
	Planted, Foreign bool
}

var errTrailEnds = errors.New("the last name is missing")

// Follow walks an absolute path with the permissions of the caller, who must be
// acting as the user. It follows each link by its text, so that /proc/self leads
// to nothing that the user could not name. The caller closes Directory.
func (w Walker) Follow(name string) (t Trail, err error) {
	missing := func(parent *Node, name string, last bool) error {
		if !last {
			return fmt.Errorf("%s: %w", path.Join(parent.Path, name), unix.ENOENT)
		}
		fd, err := unix.FcntlInt(uintptr(parent.FD), unix.F_DUPFD_CLOEXEC, 0) // the walk closes its own
		if err != nil {
			return fmt.Errorf("%s: %w", parent.Path, fault.Call("fcntl", err))
		}
		t.Folder, t.Name = &Node{FD: fd, Stat: parent.Stat, Path: parent.Path}, name
		t.Descriptor = listsDescriptors(parent)
		return errTrailEnds
	}
	n, err := w.walk(name, missing, func(link *Node, last bool) (bool, error) {
		var fs unix.Statfs_t
		if err := unix.Fstatfs(link.FD, &fs); err != nil {
			return false, fmt.Errorf("%s: %w", link.Path, fault.Call("fstatfs", err))
		}
		if fs.Type == unix.PROC_SUPER_MAGIC { // the kernel made it
			t.Descriptor = last && listsDescriptors(link.parent)
			return !t.Descriptor, nil
		}
		if strangersLink(link) {
			return false, fmt.Errorf("%s is another user's link in a shared directory: %w", link.Path, unix.EACCES)
		}
		t.Planted = t.Planted || w.planted(link)
		t.Foreign = t.Foreign || w.planted(link) && (!w.trusts(link) || link.Stat.Nlink > 1)
		return true, nil
	})
	switch {
	case err == errTrailEnds:
		return t, nil
	case err != nil:
		return Trail{}, err
	case n.Is(unix.S_IFDIR):
		n.Close()
		return Trail{}, fmt.Errorf("%s: %w", n.Path, unix.EISDIR)
	}
	_ = unix.Close(n.FD) // O_PATH: nothing to lose
	t.Folder, t.Name = n.parent, path.Base(n.Path)
	return t, nil
}

func listsDescriptors(folder *Node) bool {
	var fs unix.Statfs_t
	return path.Base(folder.Path) == "fd" && unix.Fstatfs(folder.FD, &fs) == nil && fs.Type == unix.PROC_SUPER_MAGIC
}

// strangersLink is the rule of fs.protected_symlinks, which the kernel applies
// only to links that it follows itself.
func strangersLink(link *Node) bool {
	const shared = unix.S_ISVTX | unix.S_IWOTH
	folder, owner := link.parent.Stat, link.Stat.Uid
	return folder.Mode&shared == shared && owner != folder.Uid && owner != uint32(unix.Geteuid())
}
