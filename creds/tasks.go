package creds

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

const (
	// The C library passes over a thread that is ending, and it shows its old
	// IDs until it is gone. So a difference counts once it has lasted this long.
	patience = 2 * time.Second
	// While threads come and go no listing is ever current. After this many, any
	// thread that stays has been read.
	listings = 4
	// A listing is cut short if its last thread ends; that is rare at any load.
	maxRelistings = 1000
)

// A taskDir is /proc/self/task, opened before the change.
type taskDir struct {
	fd  int
	buf []byte
	// hidesNoNewPrivs is set once a status lacks that line: before Linux 4.10, and in gVisor.
	hidesNoNewPrivs bool
}

func openTaskDir() (*taskDir, error) {
	fd, err := unix.Open("/proc/self/task", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	d := &taskDir{fd: fd, buf: make([]byte, 2048)}
	var fs unix.Statfs_t
	if err := unix.Fstatfs(fd, &fs); err != nil || fs.Type != unix.PROC_SUPER_MAGIC {
		d.close()
		return nil, errors.New("/proc is not the kernel's")
	}
	return d, nil
}

func (d *taskDir) close() { _ = unix.Close(d.fd) } // read only: nothing to lose

// match compares every thread with want and returns how many it read. A thread
// that starts meanwhile copies its parent, which may have ended unread, so it
// lists again unless it has read as many as the kernel counted.
func (d *taskDir) match(want model.State) (int, error) {
	read := map[string]bool{}
	for range listings {
		tids, err := d.list()
		if err != nil {
			return 0, fmt.Errorf("cannot list the threads: %w", err)
		}
		unread := d.count()
		for _, tid := range tids {
			if read[tid] {
				continue
			}
			alive, err := d.matchOne(tid, want)
			if err != nil {
				return 0, fmt.Errorf("thread %s: %w", tid, err)
			}
			read[tid] = alive
			if alive {
				unread--
			}
		}
		if unread == 0 {
			return len(tids), nil
		}
	}
	// The calling thread is alive, so this is /proc claiming that none is.
	if !slices.Contains(slices.Collect(maps.Values(read)), true) {
		return 0, errors.New("/proc shows no threads")
	}
	return len(read), nil
}

// count returns the kernel's count of threads, or a negative number.
func (d *taskDir) count() int {
	var st unix.Stat_t
	if err := unix.Fstat(d.fd, &st); err != nil || st.Nlink <= 2 {
		return -1
	}
	return int(st.Nlink) - 2
}

// matchOne returns an error if the thread stays both alive and different.
func (d *taskDir) matchOne(tid string, want model.State) (alive bool, err error) {
	const pause = 5 * time.Millisecond
	for waited := time.Duration(0); ; waited += pause {
		status, err := d.status(tid)
		switch {
		case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ESRCH), err == nil && status.Dead():
			return false, nil
		case err != nil:
			return false, err
		}
		got := status.Creds
		got.Securebits = want.Securebits // not in the file; their effects are
		if !status.HasNoNewPrivs {
			got.NoNewPrivs = want.NoNewPrivs
			d.hidesNoNewPrivs = true
		}
		err = compare(got, want)
		if err == nil || waited >= patience {
			return true, err
		}
		time.Sleep(pause)
	}
}

// list returns every thread that lives throughout the call. The kernel loses
// its place if the thread that it has got to ends, and then skips others. So
// only a single read will do, and only one whose last thread is still there.
func (d *taskDir) list() ([]string, error) {
	const roomForOneMore = 64
	for range maxRelistings {
		if _, err := unix.Seek(d.fd, 0, 0); err != nil {
			return nil, os.NewSyscallError("lseek", err)
		}
		n, err := unix.Getdents(d.fd, d.buf)
		if err != nil {
			return nil, os.NewSyscallError("getdents64", err)
		}
		if n > len(d.buf)-roomForOneMore {
			d.buf = make([]byte, 2*len(d.buf))
			continue
		}
		_, _, tids := unix.ParseDirent(d.buf[:n], -1, nil)
		if len(tids) == 0 {
			continue
		}
		var st unix.Stat_t
		if err := unix.Fstatat(d.fd, tids[len(tids)-1], &st, 0); err != unix.ENOENT && err != unix.ESRCH {
			return tids, os.NewSyscallError("fstatat", err)
		}
	}
	return nil, errors.New("no listing was whole")
}

func (d *taskDir) status(tid string) (procfs.Status, error) {
	fd, err := unix.Openat(d.fd, tid+"/status", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return procfs.Status{}, os.NewSyscallError("openat", err)
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	for size := 0; ; {
		n, err := unix.Read(fd, d.buf[size:])
		if err != nil {
			return procfs.Status{}, os.NewSyscallError("read", err)
		}
		size += n
		// The kernel renders the file at once, so a short read is its end.
		if size < len(d.buf) {
			return procfs.ParseStatus(d.buf[:size])
		}
		d.buf = slices.Grow(d.buf, size)[:2*size]
	}
}
