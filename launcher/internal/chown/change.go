package chown

import (
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

func (j *job) ownedAsWanted(uid, gid uint32) bool {
	return uid == uint32(j.UID) && (j.KeepGroup || gid == uint32(j.GID))
}

// visit deals with a name that was not listed as a directory, unless it is one
// after all, which it reports: some file systems list no types.
func (w *walker) visit(d *directory, name string) (isDir bool) {
	// Going by name halves the system calls. Whatever goes wrong here is met
	// again, and reported, when the file is opened below.
	if seen, err := lookByName(d.fd, name); err == nil {
		if seen.isDir {
			return true
		}
		if w.ownedAsWanted(seen.uid, seen.gid) {
			w.reportIfUnmapped(d, name)
			return false
		}
		if w.chownByName && seen.knownNoMount {
			w.chown(d.fd, name, d, name)
			return false
		}
	}

	fd, err := w.openEntry(d, name, pinAnyFile)
	if !w.succeeded(err, "open", d, name) {
		return false
	}
	defer closeFD(fd)
	var st unix.Stat_t
	if !w.examine(fd, d, name, &st) {
		return false
	}
	isDir = st.Mode&unix.S_IFMT == unix.S_IFDIR
	if isDir || w.ownedAsWanted(st.Uid, st.Gid) {
		return isDir
	}
	if !w.SkipHardLinks || w.onlyName(d, name, &st) {
		w.chown(fd, "", d, name)
	}
	return false
}

// reportIfUnmapped asks the kernel, whose capabilities count only for files with mapped IDs.
func (w *walker) reportIfUnmapped(d *directory, name string) {
	if w.Unmapped != nil && unix.Faccessat2(d.fd, name, unix.R_OK|unix.W_OK, unix.AT_EACCESS|unix.AT_SYMLINK_NOFOLLOW) == unix.EACCES {
		w.report(w.Unmapped, d, name)
	}
}

// A look is what a name led to a moment ago.
type look struct {
	uid, gid            uint32
	isDir, knownNoMount bool
}

// lookByName prefers statx, which tells mount points from Linux 5.8 on, and lets
// a network file system leave out the size and times.
func lookByName(dir int, name string) (look, error) {
	const flags = unix.AT_SYMLINK_NOFOLLOW | unix.AT_NO_AUTOMOUNT
	const fields = unix.STATX_TYPE | unix.STATX_UID | unix.STATX_GID
	var stx unix.Statx_t
	if unix.Statx(dir, name, flags, fields, &stx) == nil && stx.Mask&fields == fields {
		knownUnset := stx.Attributes_mask &^ stx.Attributes
		return look{stx.Uid, stx.Gid, stx.Mode&unix.S_IFMT == unix.S_IFDIR, knownUnset&unix.STATX_ATTR_MOUNT_ROOT != 0}, nil
	}
	var st unix.Stat_t
	err := unix.Fstatat(dir, name, &st, unix.AT_SYMLINK_NOFOLLOW) // implies AT_NO_AUTOMOUNT, which gVisor refuses
	return look{uid: st.Uid, gid: st.Gid, isDir: st.Mode&unix.S_IFMT == unix.S_IFDIR}, err
}

// openEntry opens a name in d, and tells Mount if that is a mount point with the
// wrong owner. The owner serves only that warning, so it is read by name.
func (j *job) openEntry(d *directory, name string, flags int) (int, error) {
	fd, err := j.open(d.fd, name, flags)
	if err != unix.EXDEV || j.Mount == nil {
		return fd, err
	}
	if seen, err := lookByName(d.fd, name); err == nil && !j.ownedAsWanted(seen.uid, seen.gid) {
		j.report(j.Mount, d, name)
	}
	return fd, err
}

func (w *walker) examine(fd int, d *directory, name string, st *unix.Stat_t) bool {
	return w.succeeded(retry(func() error { return unix.Fstat(fd, st) }), "examine", d, name)
}

// chown changes entry in fd, or fd itself if entry is empty. The other two
// arguments are for the message.
func (w *walker) chown(fd int, entry string, d *directory, name string) {
	group := int(w.GID)
	if w.KeepGroup {
		group = -1
	}
	err := retry(func() error {
		// On 32-bit systems a large ID is a negative int, with the same bits.
		err := unix.Fchownat(fd, entry, int(w.UID), group, unix.AT_EMPTY_PATH|unix.AT_SYMLINK_NOFOLLOW)
		// gVisor will not change an O_PATH descriptor's file. Its entry in /proc
		// leads to the same one, and no further if that is a symlink.
		if err == unix.EBADF && entry == "" && procfs.IsOurs() {
			err = unix.Chown("/proc/self/fd/"+strconv.Itoa(fd), int(w.UID), group)
		}
		return err
	})
	if w.succeeded(err, "change owner of", d, name) {
		w.uncounted.Changed++
	}
}

// onlyName is safepath.OnlyName, with a warning if the answer is no.
func (w *walker) onlyName(d *directory, name string, before *unix.Stat_t) (only bool) {
	err := retry(func() (err error) {
		only, err = safepath.OnlyName(d.fd, name, before, w.sleep)
		return err
	})
	if !w.succeeded(err, "examine", d, name) || only {
		return only
	}
	w.uncounted.Skipped++
	w.report(w.Warn, d, name)
	return false
}
