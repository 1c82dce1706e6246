package root

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// walkToWrite walks a path by the rule of trust, and with the user's permissions where
// root's do not reach. The caller closes the result.
func (l *Launch) walkToWrite(name string) (walk *pathwalk.Result) {
	err := l.RootThenUser(func() error {
		if walk != nil {
			walk.Close()
		}
		walk = l.Trust.WalkToWrite(name)
		return walk.Err
	})
	walk.Err = err
	return walk
}

// errNoWayBack ends a launch, even if the step is optional.
var errNoWayBack = errors.New("cannot return to the working directory")

// inside runs f in another working directory, for calls that take no descriptor.
func (l *Launch) inside(dir *pathwalk.Result, f func() error) error {
	var back int
	err := l.RootThenUser(func() (err error) {
		back, err = unix.Open(".", unix.O_PATH|unix.O_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return os.NewSyscallError("open .", err)
	}
	defer unix.Close(back) //nolint:errcheck // O_PATH
	enter := func(fd int) error { return l.RootThenUser(func() error { return unix.Fchdir(fd) }) }
	if err := enter(dir.FD); err != nil {
		return fmt.Errorf("cannot enter %s: %w", dir.Path(), err)
	}
	err = f()
	if lost := enter(back); lost != nil {
		return fmt.Errorf("%w: %v", errNoWayBack, lost) //nolint:errorlint // no caller may take it for a denial
	}
	return err
}
