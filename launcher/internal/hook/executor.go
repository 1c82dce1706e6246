package hook

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// An Executor looks at paths and starts programs with the rights of a hook.
// Package root has the one for root's hooks.
type Executor interface {
	// Exists reports whether a path names anything.
	Exists(path string) (bool, error)
	// OpenDirectory opens a directory for reading, and says whether the hook could
	// make a name in it.
	OpenDirectory(path string) (fd int, writable bool, err error)
	// List is ListDirectory.
	List(dir string) (programs, skipped []string, err error)
	// Find returns the file that Start would run.
	Find(program service.Service) (string, error)
	Start(program service.Service, child service.Child) (pid int, err error)
	// Kill calls kill with the right to signal the hook.
	Kill(kill func() error) error
}

// ErrFatal marks an error that ends the launch even if the hook is optional,
// because this process is left in the wrong identity or directory.
var ErrFatal = errors.New("the launch cannot go on")

// User is the Executor of the user's hooks. After the drop, its zero value will do.
type User struct {
	// Before the drop, Actor stands in for the user, and each child makes Drop.
	Actor *start.Actor
	Drop  *service.Drop
}

func (u User) asUser(f func() error) error {
	if u.Actor == nil {
		return f()
	}
	err := u.Actor.AsUser(f)
	if u.Actor.Failure() != nil || !u.Actor.CanAct() {
		return fmt.Errorf("%w: %w", ErrFatal, err)
	}
	return err
}

// Exists follows symlinks.
func (u User) Exists(path string) (bool, error) {
	err := u.asUser(func() error { return unix.Stat(path, new(unix.Stat_t)) })
	if err == unix.ENOENT {
		return false, nil
	}
	return err == nil, err
}

// OpenDirectory follows symlinks.
func (u User) OpenDirectory(path string) (fd int, writable bool, err error) {
	err = u.asUser(func() (err error) {
		fd, writable, err = OpenDirectoryAt(unix.AT_FDCWD, path)
		return err
	})
	return fd, writable, err
}

// List follows symlinks.
func (u User) List(dir string) (programs, skipped []string, err error) {
	err = u.asUser(func() (err error) {
		programs, skipped, err = ListDirectory(dir, func(string) error { return nil })
		return err
	})
	return programs, skipped, err
}

// Find also checks the workdir.
func (u User) Find(program service.Service) (file string, err error) {
	err = u.asUser(func() error {
		dir, err := program.Workdir.Check()
		if err != nil {
			return err
		}
		file, err = program.Find(dir, nil)
		return err
	})
	return file, err
}

// Start starts a hook that has no way back to root.
func (u User) Start(program service.Service, child service.Child) (pid int, err error) {
	child.Drop = u.Drop
	return program.Start(child)
}

// Kill acts as the user if root lacks CAP_KILL.
func (u User) Kill(kill func() error) error {
	err := kill()
	if u.Actor != nil && errors.Is(err, os.ErrPermission) {
		return u.asUser(kill)
	}
	return err
}
