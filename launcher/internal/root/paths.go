package root

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// resolve walks a path with root's care, and with the user's permissions where
// root's do not reach.
func (l *Launch) resolve(name string) (n *safepath.Node, err error) {
	err = l.RootThenUser(func() (err error) {
		n, err = l.Paths.Resolve(name, nil)
		return err
	})
	return n, err
}

// errNoWayBack ends a launch, even if the step is optional.
var errNoWayBack = errors.New("cannot return to the working directory")

// inside runs f in another working directory, for calls that take no descriptor.
func (l *Launch) inside(dir *safepath.Node, f func() error) error {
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
		return fmt.Errorf("cannot enter %s: %w", dir.Path, err)
	}
	err = f()
	if lost := enter(back); lost != nil {
		return fmt.Errorf("%w: %v", errNoWayBack, lost) //nolint:errorlint // no caller may take it for a denial
	}
	return err
}

// rootOnly returns an error if someone other than root could decide what a file is.
func (l *Launch) rootOnly(file string) error {
	file, err := safepath.Absolute(file)
	if err != nil {
		return err
	}
	n, err := l.Paths.Resolve(file, nil)
	if err != nil {
		return err
	}
	defer n.Close()
	if err := l.Paths.RootOnly(n); err != nil {
		for _, folder := range l.Paths.HandedOver {
			if confinement.Within(n.Path, folder) {
				return fault.Hint(fmt.Errorf("someone other than root could write %s, since directory %s is handed over", n.Path, folder),
					"keep what root runs outside the service's directories")
			}
		}
		return fault.Hint(fmt.Errorf("someone other than root can write %s: %w", n.Path, err),
			"give the file and its directories to root, run the hook as the user, or accept the risk with --trust-config")
	}
	return nil
}
