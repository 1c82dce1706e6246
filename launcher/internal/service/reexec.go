package service

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

const resumeFlag = "--resume-a-launch"

// luggage is what crosses a Reexec. The environment goes in it too, because until
// the new image is undumpable, others of the same user can read /proc/PID/environ.
type luggage[T any] struct {
	State   T
	Environ []string
	Hidden  []int // descriptors that were close-on-exec, and must be so again
}

// Reexec replaces this process with a new image of this binary, in which Resume
// returns state and the given descriptors are open. No other thread survives that.
func Reexec[T any](state T, descriptors []int) error {
	l := luggage[T]{state, os.Environ(), slices.DeleteFunc(slices.Clone(descriptors), Inheritable)}
	data, err := encode(&l)
	if err != nil {
		return err
	}
	file, err := unix.MemfdCreate("stepdown", 0)
	if err != nil {
		return os.NewSyscallError("memfd_create", err)
	}
	// Reading starts at offset 0, and notices a write that was cut short.
	if _, err := unix.Pwrite(file, data, 0); err != nil {
		return os.NewSyscallError("pwrite", err)
	}
	for _, fd := range l.Hidden {
		if err := setFlags(fd, 0); err != nil {
			return err
		}
	}
	return runSelf([]string{os.Args[0], resumeFlag, strconv.Itoa(file)}, syscall.Exec)
}

// Resume returns the state that Reexec was given, or nil if that did not start us.
func Resume[T any]() (*T, error) {
	if len(os.Args) != 3 || os.Args[1] != resumeFlag {
		return nil, nil
	}
	file, err := strconv.Atoi(os.Args[2])
	if err != nil {
		return nil, err
	}
	defer unix.Close(file) //nolint:errcheck // read only
	var l luggage[T]
	data, err := safepath.ReadAll(file, 64<<20)
	if err == nil {
		err = decode(data, &l)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot resume the launch: %w", err)
	}
	for _, fd := range l.Hidden {
		if err := CloseOnExec(fd); err != nil {
			return nil, err
		}
	}
	for _, entry := range l.Environ {
		name, value, _ := strings.Cut(entry, "=")
		_ = os.Setenv(name, value) // it refuses only an entry with no name
	}
	return &l.State, nil
}
