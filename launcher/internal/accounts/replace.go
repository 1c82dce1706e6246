package accounts

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
)

// replace gives path a new text in one step, or leaves it alone. The caller
// holds the shadow tools' lock, and with it their name for the draft.
func replace(path string, text table) (err error) {
	draft := path + "+"
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(string(text))
	if err == nil {
		err = copyAttributes(f, path)
	}
	err = cmp.Or(err, f.Sync(), f.Close())
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft) // else the next writer does
		return err
	}
	// If the rename does not reach the disk, the next start repeats it.
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}

// copyAttributes gives f the owner, mode, ACL and security label of path.
func copyAttributes(f *os.File, path string) error {
	fd := int(f.Fd())
	var st unix.Stat_t
	switch err := unix.Lstat(path, &st); {
	case errors.Is(err, unix.ENOENT):
		return f.Chmod(0o644)
	case err != nil:
		return err
	case st.Mode&unix.S_IFMT != unix.S_IFREG || st.Nlink > 1:
		return errors.New("a new file would part it from its other names")
	case st.Uid == procfs.OverflowUID() || st.Gid == procfs.OverflowGID():
		return errors.New("its owner may have no ID in this user namespace")
	}
	if err := unix.Fchown(fd, int(st.Uid), int(st.Gid)); err != nil {
		return err
	}
	const maxSize = 64 << 10 // the kernel's, for a list and for a value
	buffer := make([]byte, maxSize)
	n, err := unix.Llistxattr(path, buffer)
	if errors.Is(err, unix.ENOTSUP) {
		n = 0
	} else if err != nil {
		return err
	}
	// The directory's default ACL may have given the draft readers that path lacks.
	if err := unix.Fremovexattr(fd, "system.posix_acl_access"); err != nil && !errors.Is(err, unix.ENODATA) && !errors.Is(err, unix.ENOTSUP) {
		return err
	}
	for name := range strings.SplitSeq(string(buffer[:n]), "\x00") {
		if name == "" || name == "security.ima" || name == "security.evm" { // these describe the old content
			continue
		}
		n, err = unix.Lgetxattr(path, name, buffer)
		if err == nil {
			err = unix.Fsetxattr(fd, name, buffer[:n], 0)
		}
		if err != nil {
			return err
		}
	}
	return unix.Fchmod(fd, st.Mode&^unix.S_IFMT)
}
