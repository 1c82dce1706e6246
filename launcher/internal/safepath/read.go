package safepath

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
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
func (t Trust) ReadFile(name string, limit int) (File, error) {
	if fd, ok := Inherited(name); ok {
		return t.readInherited(fd, name, limit)
	}
	// Another launch may rename a new file into place. Each try is judged afresh.
	const mostTries = 20
	for tries := 1; ; tries++ {
		file, err := t.readOnce(name, limit)
		if !errors.Is(err, errReplaced) || tries == mostTries {
			return file, err
		}
	}
}

var errReplaced = errors.New("was replaced while it was being opened")

func (t Trust) readOnce(name string, limit int) (File, error) {
	walk := t.WalkToRead(name)
	defer walk.Close()
	if err := t.checkReadable(walk); err != nil {
		return File{}, err
	}
	fd, err := Reopen(walk, unix.O_RDONLY)
	if err != nil {
		return File{}, err
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	data, err := ReadAll(fd, limit)
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", walk.End.Path, err)
	}
	return File{Data: data, Untrusted: t.CheckContent(walk), Walk: walk}, nil
}

func (t Trust) checkReadable(walk *pathwalk.Result) error {
	file := walk.End
	switch {
	case walk.Err != nil:
		return walk.Err
	case IsNullDevice(&file.Stat):
		return fmt.Errorf("%s %w", file.Path, ErrNullDevice)
	case file.Is(unix.S_IFDIR):
		return fault.Hint(fmt.Errorf("%s is not a regular file", file.Path), "it is a directory; Docker makes one when the source of a mount is missing")
	case !file.Is(unix.S_IFREG):
		return fmt.Errorf("%s is not a regular file", file.Path)
	case t.mayBeHardLink(walk):
		return fault.Hint(fmt.Errorf("will not read the hard link %s: %w", file.Path, ErrUntrustedSymlink), "keep the file where only root can write")
	}
	return nil
}

// mayBeHardLink reports whether others could have linked a file that they cannot read
// to this name. A sandbox lets nobody link a file in from outside.
func (t Trust) mayBeHardLink(walk *pathwalk.Result) bool {
	file, others := walk.End, t.anyoneButRoot()
	if t.Unprivileged || others.couldHavePlaced(file) == nil {
		return false
	}
	theirOwn := others.couldBeUID(model.UID(file.Stat.Uid)) && file.Stat.Uid == file.Parent.Stat.Uid
	if theirOwn || file.Stat.Mode&unix.S_IROTH != 0 {
		return file.Stat.Nlink != 1 // a race for this file would win nothing
	}
	only, err := OnlyName(walk.DirFD, file.Name(), &file.Stat, time.Sleep)
	return err != nil || !only
}

// Reopen opens the file at which a walk ended, and no other, for reading or writing.
func Reopen(walk *pathwalk.Result, flags int) (int, error) {
	file := walk.End
	fd, err := unix.Openat(walk.DirFD, file.Name(), flags|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("%s: %w", file.Path, err)
	}
	var st unix.Stat_t
	err = unix.Fstat(fd, &st)
	if err == nil && st.Dev == file.Stat.Dev && st.Ino == file.Stat.Ino {
		return fd, nil
	}
	_ = unix.Close(fd) // never used
	if err != nil {
		return -1, fmt.Errorf("%s: %w", file.Path, err)
	}
	return -1, fmt.Errorf("%s %w", file.Path, errReplaced)
}

// IsNullDevice reports whether a file is the null device, under whatever name.
func IsNullDevice(st *unix.Stat_t) bool {
	return st.Mode&unix.S_IFMT == unix.S_IFCHR && uint64(st.Rdev) == unix.Mkdev(1, 3) //nolint:unconvert // its type varies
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
