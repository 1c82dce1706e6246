package chown

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
)

// Neither way of opening can block on a FIFO or reach a device's driver.
const (
	pinAnyFile    = unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC // of a symlink, opens the symlink itself
	readDirectory = unix.O_RDONLY | unix.O_DIRECTORY | unix.O_NOFOLLOW | unix.O_CLOEXEC
)

// An opener opens one name in dir, and fails with EXDEV at a mount point.
// Device numbers cannot tell where those are: a bind mount keeps the number,
// and btrfs and overlayfs use several within one mount.
type opener func(dir int, name string, flags int) (int, error)

// openInMount is the opener for Linux 5.6 and later.
func openInMount(dir int, name string, flags int) (int, error) {
	how := unix.OpenHow{Flags: uint64(flags), Resolve: unix.RESOLVE_NO_XDEV}
	return retryValue(func() (int, error) { return unix.Openat2(dir, name, &how) }) //nolint:forbidigo // one name, with O_NOFOLLOW
}

// openerWithoutOpenat2 picks the best way that this system has to find mount
// points below top.
func openerWithoutOpenat2(top int) (opener, error) {
	for _, id := range []mountID{mountIDFromStatx, procfs.MountID} {
		if _, err := id(top); err == nil {
			return openThenCheck(id.crossed), nil
		}
	}
	points, err := mountPointsInReach(top)
	if err != nil {
		return nil, fmt.Errorf("telling mounts apart needs openat2 (Linux 5.6) or a mounted /proc: %w", err)
	}
	return openThenCheck(points.crossed), nil
}

// openThenCheck makes an opener that pins a name as fd, asks whether that crossed
// into another mount, and only then opens it for reading.
func openThenCheck(crossed func(dir int, name string, fd int) (bool, error)) opener {
	return func(dir int, name string, flags int) (int, error) {
		fd, err := retryValue(func() (int, error) { return unix.Openat(dir, name, pinAnyFile, 0) })
		if err != nil {
			return -1, err
		}
		isMount, err := crossed(dir, name, fd)
		if err == nil && isMount {
			err = unix.EXDEV
		}
		if err == nil && flags == pinAnyFile {
			return fd, nil
		}
		defer closeFD(fd)
		if err != nil {
			return -1, err
		}
		return retryValue(func() (int, error) { return unix.Openat(fd, ".", flags, 0) })
	}
}

// closeFD closes a descriptor. Linux frees it whatever close returns, and none
// here was written to, so there is no failure to act on.
func closeFD(fd int) { _ = unix.Close(fd) }

// retry repeats an interrupted call. FUSE and CIFS return EINTR in spite of
// SA_RESTART, and the Go runtime signals its own threads.
func retry(call func() error) error {
	for {
		if err := call(); err != unix.EINTR {
			return err
		}
	}
}

func retryValue(call func() (int, error)) (n int, err error) {
	err = retry(func() error { n, err = call(); return err })
	return n, err
}
