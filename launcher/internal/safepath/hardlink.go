package safepath

import (
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sys/unix"
)

// OnlyName reports whether name in dir is the only link to the open file that was
// described by before. sleep is time.Sleep.
//
// A count of one is no proof: a link to an outside file could have been removed
// once we had opened it. So the name must still lead to the file afterwards,
// and the ctime must show that no link was made or removed in between.
func OnlyName(dir int, name string, before *unix.Stat_t, sleep func(time.Duration)) (bool, error) {
	if before.Nlink > 1 {
		return false, nil
	}
	sleep(untilNextCtime(before.Ctim))
	// An unlink lowers the count before the name stops resolving, all under the
	// directory's lock.
	if err := awaitDirectoryLock(dir); err != nil {
		return false, err
	}
	var after unix.Stat_t
	if err := unix.Fstatat(dir, name, &after, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return false, err
	}
	return after.Dev == before.Dev && after.Ino == before.Ino && after.Nlink == 1 && after.Ctim == before.Ctim, nil
}

// awaitDirectoryLock makes a call that takes the directory's lock, and does nothing else.
func awaitDirectoryLock(dir int) error {
	_, err := unix.Getdents(dir, nil)
	if err == unix.EBADF {
		// An O_PATH descriptor, which needs no permission to list. The kernel also takes
		// the lock to look up a name that it has not cached.
		var st unix.Stat_t
		err = unix.Fstatat(dir, fmt.Sprintf(".stepdown-%x", rand.Uint64()), &st, unix.AT_SYMLINK_NOFOLLOW)
	}
	if err == unix.EINVAL || err == unix.ENOENT {
		return nil
	}
	return err
}

// untilNextCtime returns how soon a further change must get another ctime. Before
// Linux 6.13 timestamps move only with the timer tick, which may take 10 ms, and
// some file systems keep whole seconds.
func untilNextCtime(ctime unix.Timespec) time.Duration {
	step := 20 * time.Millisecond
	if ctime.Nsec == 0 {
		step += time.Second
	}
	if age := time.Since(time.Unix(ctime.Unix())); age.Abs() < step {
		return step - age
	}
	return 0
}
