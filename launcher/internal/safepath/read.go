package safepath

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// ErrTooLarge marks the error for a file that is over the caller's limit.
var ErrTooLarge = errors.New("the file is too large")

// ErrNullDevice marks the refusal of /dev/null, which some callers take as empty.
var ErrNullDevice = errors.New("is not a regular file")

// A File is what ReadFile found.
type File struct {
	Data []byte
	// Untrusted is nil if only root could have written Data.
	Untrusted error
	// Walk is how the file was reached, for a later question. It is closed, and nil for
	// an inherited descriptor.
	Walk *pathwalk.Result
}

// ReadFile reads at most limit bytes from a regular file, or from a pipe that we
// have inherited. Nothing else is even opened: a FIFO would hang, and a device
// might act.
func (w Walker) ReadFile(name string, limit int) (File, error) {
	if fd, ok := Inherited(name); ok {
		return Trust{Unprivileged: w.Unprivileged, Trusted: w.Trusted}.readInherited(fd, name, limit)
	}
	n, err := w.Resolve(name, nil)
	if err != nil {
		return File{}, err
	}
	defer n.Close()
	if n.Is(unix.S_IFCHR) && uint64(n.Stat.Rdev) == unix.Mkdev(1, 3) { //nolint:unconvert // its type varies
		return File{}, fmt.Errorf("%s %w", n.Path, ErrNullDevice)
	}
	if !n.Is(unix.S_IFREG) {
		return File{}, fault.Hint(fmt.Errorf("%s is not a regular file", n.Path), folderHint(n))
	}
	if n.Exposed != "" && !w.isOwnName(n) {
		return File{}, fault.Hint(fmt.Errorf("will not read the hard link %s: %w", n.Path, ErrPlanted),
			"keep the file where only root can write")
	}
	fd, err := unix.Openat(n.parent.FD, path.Base(n.Path), unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", n.Path, err)
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return File{}, fmt.Errorf("%s: %w", n.Path, err)
	}
	if st.Dev != n.Stat.Dev || st.Ino != n.Stat.Ino {
		return File{}, fmt.Errorf("%s was replaced while it was being opened", n.Path)
	}
	data, err := ReadAll(fd, limit)
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", n.Path, err)
	}
	return File{Data: data, Untrusted: w.RootOnly(n)}, nil
}

// isOwnName reports whether a file in a directory that others can change is known
// not to be a hard link to one that they cannot read.
func (w Walker) isOwnName(n *Node) bool {
	if n.Stat.Mode&unix.S_IROTH != 0 || !w.trusts(n) && n.Stat.Uid == n.parent.Stat.Uid {
		return n.Stat.Nlink == 1 // a race for this file would win nothing
	}
	dir, err := unix.Openat(n.parent.FD, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(dir) //nolint:errcheck // read only
	only, err := OnlyName(dir, path.Base(n.Path), &n.Stat, time.Sleep)
	return err == nil && only
}

func folderHint(n *Node) string {
	if n.Is(unix.S_IFDIR) {
		return "it is a directory; Docker makes one when the source of a mount is missing"
	}
	return ""
}

// ReadAll reads a descriptor to its end, without package os, which would start
// the runtime's poller. With the error of a read, such as EAGAIN, it returns what
// came before.
func ReadAll(fd, limit int) ([]byte, error) {
	for data := []byte(nil); ; {
		data = slices.Grow(data, 1024)
		n, err := unix.Read(fd, data[len(data):cap(data)])
		switch {
		case err == unix.EINTR:
		case err != nil:
			return data, err
		case n == 0:
			return data, nil
		case len(data)+n > limit:
			return nil, fmt.Errorf("%w: the limit is %d bytes", ErrTooLarge, limit)
		default:
			data = data[:len(data)+n]
		}
	}
}
