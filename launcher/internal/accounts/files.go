package accounts

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// writeFiles edits the system's files, passwd first: if that cannot be written,
// the group must not move away from its account.
func (c *Change) writeFiles() error {
	s := c.system
	// The files are written by name, so the directory's name has to be root's alone.
	if err := s.trust.CheckName(pathwalk.Look(s.etc)); err != nil {
		return fmt.Errorf("someone other than root could replace %s: %w", s.etc, err)
	}
	lock, mayReplace, err := s.lock()
	if err != nil {
		return err
	}
	defer lock.Close() //nolint:errcheck // nothing was written to it

	// Someone may have changed the files since the plan was made.
	passwd, group, err := s.read()
	if err != nil {
		return err
	}
	now := Change{want: c.want, system: s}
	if err := now.decide(passwd, group); err != nil {
		return err
	}
	w := writer{s, mayReplace}
	if err := w.apply("passwd", passwd, now.user, "shadow", ":!:::::::"); err != nil {
		return err
	}
	return w.apply("group", group, now.group, "gshadow", ":!::")
}

// A writer edits the files, under the lock.
type writer struct {
	system
	mayReplace bool
}

// apply makes an edit, which may be nil. The shadow tools expect a new entry to have its
// shadow, with these fields after the name. It works without.
func (w writer) apply(name string, t table, e *edit, shadowName, lockedFields string) error {
	if e == nil {
		return nil
	}
	if e.old == nil {
		shadowed := w.addShadow(shadowName, entry{line: entry{line: e.line}.name() + lockedFields})
		if shadowed {
			e.line = withFields(e.line, passwordField, "x")
		}
	}
	return w.write(name, t, e)
}

// addShadow reports whether the shadow file now has the locked entry.
func (w writer) addShadow(name string, locked entry) bool {
	shadow, err := w.readTable(name)
	if err != nil || shadow == "" {
		return false
	}
	// One that is there is ours, from a killed start, or holds a former account's password.
	if left := shadow.named(locked.name()); left != nil {
		return left.line == locked.line
	}
	return w.write(name, shadow, &edit{line: locked.line}) == nil
}

func (w writer) write(name string, t table, e *edit) error {
	path := w.etc + "/" + name
	if w.mayReplace {
		if err := replace(path, t.with(e)); err == nil {
			return nil
		}
	}
	return writeInPlace(path, t, e)
}

// lock takes the lock of lckpwdf(3), which the shadow tools and systemd-sysusers
// respect. Whoever may not open that locks a table instead, against another
// stepdown, and must then keep its inode. The kernel drops either if we die.
func (s system) lock() (lock *os.File, mayReplace bool, err error) {
	_ = mkdirForAll(s.etc) // an image may lack it; if it still does, the opens say so
	const flags = os.O_WRONLY | unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_NOCTTY
	lock, err = os.OpenFile(s.etc+"/.pwd.lock", flags|os.O_CREATE, 0o600)
	mayReplace = err == nil
	if !mayReplace {
		lock, err = os.OpenFile(s.etc+"/passwd", flags, 0)
	}
	if err != nil {
		var groupErr error
		lock, groupErr = os.OpenFile(s.etc+"/group", flags, 0)
		if groupErr != nil {
			return nil, false, err
		}
	}
	if err := waitForLock(lock, s.patience); err != nil {
		_ = lock.Close() // nothing was written to it
		return nil, false, &fs.PathError{Op: "lock", Path: lock.Name(), Err: err}
	}
	return lock, mayReplace, nil
}

// waitForLock takes the kind of lock that outlasts the closing of another
// descriptor for the same file. It conflicts with the traditional kind too.
func waitForLock(f *os.File, patience time.Duration) error {
	command := unix.F_OFD_SETLK
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		switch err := unix.FcntlFlock(f.Fd(), command, &unix.Flock_t{Type: unix.F_WRLCK}); {
		case errors.Is(err, unix.EINVAL) && command == unix.F_OFD_SETLK:
			command = unix.F_SETLK // before Linux 3.15
		case !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EACCES):
			return err
		case time.Now().After(deadline):
			return fmt.Errorf("another program has held it for %s", patience)
		}
	}
}
