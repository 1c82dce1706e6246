package creds

import (
	"errors"
	"fmt"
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
	// While threads come and go no listing is ever whole.
	maxListings = 8
)

// A taskDir is /proc/self/task, opened before the change.
type taskDir struct {
	fd  int
	buf []byte
}

func openTaskDir() (*taskDir, error) {
	fd, err := unix.Open("/proc/self/task", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	d := &taskDir{fd, make([]byte, 2048)}
	var fs unix.Statfs_t
	if err := unix.Fstatfs(fd, &fs); err != nil || fs.Type != unix.PROC_SUPER_MAGIC {
		d.close()
		return nil, errors.New("/proc is not the kernel's")
	}
	return d, nil
}

func (d *taskDir) close() { _ = unix.Close(d.fd) } // read only: nothing to lose

// match compares every thread with want and returns how many it read. A thread
// that starts meanwhile copies its parent, which may have ended unread, and the
// kernel's listing skips entries when others end. So it lists again until the
// threads read in one listing are as many as the kernel counts.
func (d *taskDir) match(want model.State) (int, error) {
	read := map[string]bool{}
	for range maxListings {
		tids, err := d.list()
		if err != nil {
			return 0, fmt.Errorf("cannot list the threads: %w", err)
		}
		whole := len(tids) > 0
		for _, tid := range tids {
			if read[tid] {
				continue
			}
			counted, err := d.matchOne(tid, want)
			if err != nil {
				return 0, fmt.Errorf("thread %s: %w", tid, err)
			}
			read[tid] = true
			whole = whole && counted == len(tids)
		}
		if whole {
			return len(read), nil
		}
	}
	if len(read) == 0 {
		return 0, errors.New("/proc lists no threads")
	}
	return len(read), nil
}

// matchOne returns the kernel's count of threads, or 0 if this one was not
// simply alive and right.
func (d *taskDir) matchOne(tid string, want model.State) (counted int, err error) {
	const pause = 5 * time.Millisecond
	for waited := time.Duration(0); ; waited += pause {
		status, err := d.status(tid)
		switch {
		case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ESRCH), err == nil && status.Dead():
			return 0, nil
		case err != nil:
			return 0, err
		}
		got := status.Creds
		got.Securebits = want.Securebits // not in the file; their effects are
		if !status.HasNoNewPrivs {
			got.NoNewPrivs = want.NoNewPrivs
		}
		if err = compare(got, want); err == nil {
			return status.Threads, nil
		}
		if waited >= patience || emulated() {
			return 0, err
		}
		time.Sleep(pause)
	}
}

func (d *taskDir) list() ([]string, error) {
	if _, err := unix.Seek(d.fd, 0, 0); err != nil {
		return nil, err
	}
	var tids []string
	for {
		n, err := unix.Getdents(d.fd, d.buf)
		if err != nil || n == 0 {
			return tids, err
		}
		_, _, tids = unix.ParseDirent(d.buf[:n], -1, tids)
	}
}

func (d *taskDir) status(tid string) (procfs.Status, error) {
	fd, err := unix.Openat(d.fd, tid+"/status", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return procfs.Status{}, err
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	for size := 0; ; {
		n, err := unix.Read(fd, d.buf[size:])
		if err != nil {
			return procfs.Status{}, err
		}
		// The kernel renders the file at once, so a short read is its end.
		if size += n; size < len(d.buf) {
			return procfs.ParseStatus(d.buf[:size])
		}
		d.buf = slices.Grow(d.buf, size)[:2*size]
	}
}
