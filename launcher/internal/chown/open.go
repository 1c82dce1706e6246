package chown

import (
	"golang.org/x/sys/unix"
)

// Neither way of opening can block on a FIFO or reach a device's driver.
const (
	openAny = unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC // of a symlink, opens the link
	openDir = unix.O_RDONLY | unix.O_DIRECTORY | unix.O_NOFOLLOW | unix.O_CLOEXEC
)

// An opener opens one name in dir, and fails with EXDEV at a mount point.
// Device numbers cannot tell where those are: a bind mount keeps the number,
// and btrfs and overlayfs use several within one mount.
type opener func(dir int, name string, flags int) (int, error)

// openInMount is the opener for Linux 5.6 and later.
func openInMount(dir int, name string, flags int) (int, error) {
	how := unix.OpenHow{Flags: uint64(flags), Resolve: unix.RESOLVE_NO_XDEV}
	return retryValue(func() (int, error) { return unix.Openat2(dir, name, &how) })
}

// openAndCompareMounts is the opener for Linux 3.15 and later. It needs /proc.
func openAndCompareMounts(dir int, name string, flags int) (int, error) {
	fd, err := retryValue(func() (int, error) { return unix.Openat(dir, name, openAny, 0) })
	if err != nil {
		return -1, err
	}
	if err = sameMount(dir, fd); err == nil && flags == openAny {
		return fd, nil
	}
	defer release(fd)
	if err != nil {
		return -1, err
	}
	return retryValue(func() (int, error) { return unix.Openat(fd, ".", flags, 0) })
}

// release closes a descriptor. Linux frees it whatever close returns, and none
// here was written to, so there is no failure to act on.
func release(fd int) { _ = unix.Close(fd) }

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
