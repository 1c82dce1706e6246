package procfs

import (
	"io"
	"io/fs"

	"golang.org/x/sys/unix"
)

// readFile is os.ReadFile without the runtime's poller, whose descriptors could take the
// numbers that a launch has yet to reserve for its sockets.
func readFile(name string) ([]byte, error) {
	fd, err := unix.Open(name, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	return io.ReadAll(descriptor(fd))
}

type descriptor int

func (fd descriptor) Read(p []byte) (int, error) {
	n, err := unix.Read(int(fd), p)
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return max(n, 0), err
}
