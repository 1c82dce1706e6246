package safepath

import (
	"strconv"

	"golang.org/x/sys/unix"
)

// Access returns nil if our effective IDs may use a name in a directory in the ways
// of mode, such as unix.W_OK. It follows symlinks. The directory may be unix.AT_FDCWD.
func Access(dir int, name string, mode uint32) error {
	answer := unix.Faccessat2(dir, name, mode, unix.AT_EACCESS)
	if answer != unix.ENOSYS && answer != unix.EPERM && answer != unix.EINVAL { // before Linux 5.8, or under a filter of that age
		return answer
	}
	fd, err := unix.Openat(dir, name, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd) //nolint:errcheck // O_PATH
	var st unix.Stat_t
	var fs unix.Statfs_t
	if err := unix.Fstat(fd, &st); err != nil {
		return err
	}
	_ = unix.Fstatfs(fd, &fs) // a failure leaves no flag, and the real call will tell
	kind := st.Mode & unix.S_IFMT
	_, noACL := unix.Getxattr("/proc/self/fd/"+strconv.Itoa(fd), "system.posix_acl_access", nil)
	switch {
	case mode&unix.W_OK != 0 && fs.Flags&unix.ST_RDONLY != 0 && (kind == unix.S_IFREG || kind == unix.S_IFDIR):
		return unix.EROFS
	case mode&unix.X_OK != 0 && fs.Flags&unix.ST_NOEXEC != 0 && kind == unix.S_IFREG:
		return unix.EACCES
	case noACL != nil && answer != unix.EINVAL: // package unix then goes by the mode and by CAP_DAC_OVERRIDE
		return unix.Faccessat(dir, name, mode, unix.AT_EACCESS)
	}
	// The old call knows ACLs, but asks for the real IDs. Under a temporary drop
	// those are root's: it then says yes, and the real call will tell.
	return unix.Faccessat(dir, name, mode, 0)
}
