package environ

import (
	"fmt"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// Inputs are the inherited descriptors that were read as a config, an env file or
// a secret. They are not passed on: the service could read again what is kept from it.
type Inputs []int

// Note adds the descriptor through which a file was read, if there was one.
func (in *Inputs) Note(name string, file safepath.File) {
	fd, found := descriptorOf(name, file)
	if found && !slices.Contains(*in, fd) {
		*in = append(*in, fd)
	}
}

func descriptorOf(name string, file safepath.File) (fd int, found bool) {
	if file.Walk == nil {
		return safepath.Inherited(name)
	}
	// The file has a path, to which /proc/self/fd/N has led the walk.
	read := file.Walk.End.Stat
	for _, symlink := range file.Walk.Symlinks() {
		fd, err := strconv.Atoi(symlink.Name())
		if err != nil || symlink.Parent.Name() != "fd" {
			continue
		}
		var open unix.Stat_t
		err = unix.Fstat(fd, &open)
		if err == nil && open.Dev == read.Dev && open.Ino == read.Ino {
			return fd, true
		}
	}
	return 0, false
}

// Close closes the descriptors. A standard stream becomes an empty pipe instead, so
// that the next file to be opened does not take its place.
func (in Inputs) Close() error {
	for _, fd := range in {
		var err error
		if fd <= unix.Stderr {
			err = replaceByEmptyPipe(fd)
		} else {
			err = unix.Close(fd)
		}
		if err != nil {
			return fmt.Errorf("cannot close descriptor %d, which was read as input: %w", fd, err)
		}
	}
	return nil
}

func replaceByEmptyPipe(fd int) error {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return fault.Call("pipe2", err)
	}
	defer unix.Close(ends[0]) //nolint:errcheck // nothing was written
	defer unix.Close(ends[1]) //nolint:errcheck // nothing was written
	if err := unix.Dup3(ends[0], fd, 0); err != nil {
		return fault.Call("dup3", err)
	}
	return nil
}
