package chown

import (
	"time"

	"golang.org/x/sys/unix"
)

func (j *job) right(uid, gid uint32) bool { return uid == uint32(j.UID) && gid == uint32(j.GID) }

// visit deals with a name that was not listed as a directory, unless it is one
// after all, which it reports: some file systems list no types.
func (w *walker) visit(d *directory, name string) (isDir bool) {
	// Going by name halves the system calls. Whatever goes wrong here, such as
	// a kernel without statx, is for the careful way below to judge.
	const fields = unix.STATX_TYPE | unix.STATX_UID | unix.STATX_GID
	var look unix.Statx_t
	if unix.Statx(d.fd, name, unix.AT_SYMLINK_NOFOLLOW|unix.AT_NO_AUTOMOUNT, fields, &look) == nil && look.Mask&fields == fields {
		if isDir = look.Mode&unix.S_IFMT == unix.S_IFDIR; isDir || w.right(look.Uid, look.Gid) {
			return isDir
		}
		if knownClear := look.Attributes_mask &^ look.Attributes; w.byName && knownClear&unix.STATX_ATTR_MOUNT_ROOT != 0 {
			w.chown(d.fd, name, d, name)
			return false
		}
	}

	fd, err := w.open(d.fd, name, openAny)
	if !w.ok(err, "open", d, name) {
		return false
	}
	defer release(fd)
	var st unix.Stat_t
	if !w.examine(fd, d, name, &st) {
		return false
	}
	isDir = st.Mode&unix.S_IFMT == unix.S_IFDIR
	if !isDir && !w.right(st.Uid, st.Gid) && (!w.SkipHardLinks || w.onlyName(d, name, &st)) {
		w.chown(fd, "", d, name)
	}
	return isDir
}

func (w *walker) examine(fd int, d *directory, name string, st *unix.Stat_t) bool {
	return w.ok(retry(func() error { return unix.Fstat(fd, st) }), "examine", d, name)
}

// chown changes entry in fd, or fd itself if entry is empty. The other two
// arguments are for the message.
func (w *walker) chown(fd int, entry string, d *directory, name string) {
	err := retry(func() error {
		// On 32-bit systems a large ID is a negative int, with the same bits.
		return unix.Fchownat(fd, entry, int(w.UID), int(w.GID), unix.AT_EMPTY_PATH|unix.AT_SYMLINK_NOFOLLOW)
	})
	if w.ok(err, "change owner of", d, name) {
		w.tally.Changed++
	}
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
		err = retry(func() error { return unix.Fstatat(d.fd, name, &after, unix.AT_SYMLINK_NOFOLLOW) })
		if !w.ok(err, "examine", d, name) {
			return false
		}
		if after.Dev == before.Dev && after.Ino == before.Ino && after.Nlink == 1 && after.Ctim == before.Ctim {
			return true
		}
	}
	w.tally.Skipped++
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
