package hook

import (
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"math/rand/v2"
	"os"
	"path"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// A lock keeps launches that share a volume from running a hook with creates at the
// same time. It is on a directory: a lock file would be left on the volume, and would
// make initdb refuse it. It is an open file description lock on one byte, chosen by the
// path of creates, so it meets neither other hooks' nor a hook's own flock(1).
//
// The hook inherits the descriptor. If we are killed, the lock lasts until the last
// of the hook's processes is gone, and no longer.
type lock struct {
	fd     int
	dir    string
	offset int64
}

// lockDescriptor is clear of the numbers that scripts use for redirections.
const lockDescriptor = 100

// acquire waits for the lock. Where there is none to be had, it warns and returns nil.
func (h Hook) acquire(e Executor, logger report.Logger) (*lock, error) {
	l, err := h.openLock(e)
	if errors.Is(err, ErrFatal) {
		return nil, err
	}
	if err == nil {
		l.offset = offsetOf(strings.TrimPrefix(path.Clean(h.Creates), strings.TrimSuffix(l.dir, "/")))
		err = l.wait(func() {
			logger.Say(fmt.Sprintf("waiting for the lock on %s: another launch is running the hook that makes %s", l.dir, h.Creates))
		})
	}
	if err == nil {
		err = l.makeInheritable()
	}
	if err != nil {
		l.release()
		logger.Warn(fmt.Sprintf("the hook %q runs without a lock, so another launch could run it at the same time: %v", h.Label(h.Command), err))
		return nil, nil
	}
	if !pathwalk.Local(l.fd) { // on NFS, a lock on a directory succeeds and binds this host only
		logger.Warn(fmt.Sprintf("%s may be shared with other hosts, which the lock of the hook %q does not bind; start one replica first",
			l.dir, h.Label(h.Command)))
	}
	return l, nil
}

// offsetOf takes a path below the locked directory, which each container may mount elsewhere.
func offsetOf(relative string) int64 {
	hash := fnv.New32a()
	_, _ = hash.Write([]byte(relative)) // a hash takes anything
	return int64(hash.Sum32())
}

// openLock picks a directory above Creates that the hook can neither make nor
// replace, so that every launch picks the same one, however far the hook has come:
// the [[directory]], the top of the mount, or the highest below one that it cannot write.
func (h Hook) openLock(e Executor) (*lock, error) {
	var l *lock
	for dir := path.Dir(path.Clean(h.Creates)); ; dir = path.Dir(dir) {
		fd, writable, err := e.OpenDirectory(dir)
		switch {
		case errors.Is(err, ErrFatal):
			l.release()
			return nil, err
		case err != nil && l != nil:
			return l, nil
		case errors.Is(err, fs.ErrNotExist) && dir != "/":
			continue
		case err != nil:
			return nil, fmt.Errorf("%s: %w", dir, err)
		}
		above := &lock{fd: fd, dir: dir}
		if l != nil && (!writable || !sameMount(l.fd, fd)) {
			above.release()
			return l, nil
		}
		l.release()
		l = above
		if dir == h.Volume || dir == "/" {
			return l, nil
		}
	}
}

// OpenDirectoryAt is Executor.OpenDirectory with our own permissions.
func OpenDirectoryAt(at int, name string) (fd int, writable bool, err error) {
	fd, err = unix.Openat(at, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, false, err
	}
	return fd, safepath.Access(fd, ".", unix.W_OK|unix.X_OK) == nil, nil
}

func sameMount(a, b int) bool {
	mountA, errA := procfs.MountID(a)
	mountB, errB := procfs.MountID(b)
	if errA == nil && errB == nil {
		return mountA == mountB
	}
	var stA, stB unix.Stat_t
	return unix.Fstat(a, &stA) == nil && unix.Fstat(b, &stB) == nil && stA.Dev == stB.Dev
}

// wait takes the lock, and calls waiting once if another holds it. A stop signal ends
// the process meanwhile.
func (l *lock) wait(waiting func()) error {
	for tries := 0; ; tries++ {
		taken, err := l.try()
		if err != nil {
			return fmt.Errorf("%s: fcntl: %w", l.dir, err)
		}
		if taken {
			return nil
		}
		if tries == 0 {
			waiting()
		}
		time.Sleep(20*time.Millisecond + rand.N(80*time.Millisecond)) // so that two who met do not meet again
	}
}

// try makes do with a read lock, since a directory cannot be opened for writing. It sets
// its own, and then looks for another's. Of two at once, at least one sees the other.
func (l *lock) try() (taken bool, err error) {
	if _, err := l.fcntl(unix.F_OFD_SETLK, unix.F_RDLCK); err != nil {
		return false, err
	}
	other, err := l.fcntl(unix.F_OFD_GETLK, unix.F_WRLCK)
	if err != nil || other == unix.F_UNLCK {
		return err == nil, err
	}
	_, err = l.fcntl(unix.F_OFD_SETLK, unix.F_UNLCK)
	return false, err
}

func (l *lock) fcntl(command int, kind int16) (int16, error) {
	request := unix.Flock_t{Type: kind, Start: l.offset, Len: 1}
	err := unix.FcntlFlock(uintptr(l.fd), command, &request)
	return request.Type, err
}

func (l *lock) makeInheritable() error {
	inherited, err := unix.FcntlInt(uintptr(l.fd), unix.F_DUPFD, lockDescriptor)
	if err == unix.EINVAL { // the limit on open files is lower
		inherited, err = unix.FcntlInt(uintptr(l.fd), unix.F_DUPFD, 3)
	}
	if err != nil {
		return os.NewSyscallError("fcntl", err)
	}
	_ = unix.Close(l.fd) // the copy holds the lock
	l.fd = inherited
	return nil
}

// release also takes the lock from a daemon that the hook has left. l may be nil.
func (l *lock) release() {
	if l != nil {
		_, _ = l.fcntl(unix.F_OFD_SETLK, unix.F_UNLCK) // closing is the next best thing
		_ = unix.Close(l.fd)                           // read only
	}
}
