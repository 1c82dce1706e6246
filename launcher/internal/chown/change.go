package chown

import (
	"time"

	"golang.org/x/sys/unix"
)

func (j *job) right(st *unix.Stat_t) bool {
	return st.Uid == uint32(j.UID) && st.Gid == uint32(j.GID)
}

func isDir(st *unix.Stat_t) bool { return st.Mode&unix.S_IFMT == unix.S_IFDIR }

func lstat(d *directory, name string, st *unix.Stat_t) error {
	return retry(func() error { return unix.Fstatat(d.fd, name, st, unix.AT_SYMLINK_NOFOLLOW) })
}

// visit deals with a name that was not listed as a directory, and reports
// whether it is one after all: some file systems list no types.
func (w *walker) visit(d *directory, name string) (dir bool) {
	// A look by name is quickest, and is trusted only to leave a file alone.
	// Among wrong files it would be wasted.
	var st unix.Stat_t
	if !w.wasWrong && lstat(d, name, &st) == nil && w.right(&st) {
		return isDir(&st)
	}
	fd, err := w.open(d.fd, name, openAny)
	if !w.ok(err, "open", d, name) {
		return false
	}
	defer release(fd)
	return w.change(fd, d, name, false)
}

// change gives away fd, which was opened as name in d, if its owner is wrong.
// A directory that is not being entered yet is only reported.
func (w *walker) change(fd int, d *directory, name string, entering bool) (dir bool) {
	var st unix.Stat_t
	if !w.ok(retry(func() error { return unix.Fstat(fd, &st) }), "examine", d, name) {
		return false
	}
	dir, w.wasWrong = isDir(&st), !w.right(&st)
	if !w.wasWrong || dir && !entering || !dir && w.SkipHardLinks && !w.onlyName(d, name, &st) {
		return dir
	}
	// On 32-bit systems a large ID is a negative int, with the same bits.
	err := retry(func() error { return unix.Fchownat(fd, "", int(w.UID), int(w.GID), unix.AT_EMPTY_PATH) })
	if w.ok(err, "change owner of", d, name) {
		w.changed.Add(1)
	}
	return dir
}

// onlyName reports whether name in d is the only link to the open file that
// was described by before, and warns if it may not be.
//
// A count of one is no proof: a link to an outside file could have been removed
// once we had opened it. So the name must still lead to the file afterwards,
// and the ctime must show that no link was made or removed in between.
func (w *walker) onlyName(d *directory, name string, before *unix.Stat_t) bool {
	if before.Nlink <= 1 {
		w.outwait(before.Ctim)
		// An unlink lowers the count before the name stops resolving, all under
		// the directory's lock. Reading no entries waits for that lock.
		_, err := retryValue(func() (int, error) { return unix.Getdents(d.fd, nil) })
		if err != unix.EINVAL && !w.ok(err, "list", d, "") {
			return false
		}
		var after unix.Stat_t
		if !w.ok(lstat(d, name, &after), "examine", d, name) {
			return false
		}
		if after.Dev == before.Dev && after.Ino == before.Ino && after.Nlink == 1 && after.Ctim == before.Ctim {
			return true
		}
	}
	w.skipped.Add(1)
	if w.Warn != nil {
		w.callback.Lock()
		defer w.callback.Unlock()
		w.Warn(d.path(name))
	}
	return false
}

// outwait returns once a further change must get another ctime. Before Linux
// 6.13 timestamps move only with the timer tick, which may take 10 ms, and some
// file systems keep whole seconds.
func (j *job) outwait(ctime unix.Timespec) {
	step := 20 * time.Millisecond
	if ctime.Nsec == 0 {
		step += time.Second
	}
	if age := time.Since(time.Unix(ctime.Unix())); age.Abs() < step {
		j.sleep(step - age)
	}
}
