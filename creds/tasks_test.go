package creds

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
)

// An ordinary directory stands in for /proc/self/task here, since the kernel cannot
// be made to lose a race on cue.
func wantMismatch(t *testing.T, dir string, prepared error, want string) {
	t.Helper()
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err := errors.Join(prepared, err); err != nil {
		t.Fatal(err)
	}
	d := &taskDir{fd: fd, buf: make([]byte, 2048)}
	defer d.close()
	if _, err := d.match(model.State{}); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestListingWhoseLastThreadEndedIsNotTrusted(t *testing.T) {
	dir := t.TempDir()
	wantMismatch(t, dir, os.Symlink("gone", filepath.Join(dir, "1")), "no listing was whole")
}

func TestListingWithNothingToReadProvesNothing(t *testing.T) {
	dir := t.TempDir()
	wantMismatch(t, dir, os.Mkdir(filepath.Join(dir, "1"), 0o755), "shows no threads")
}

func TestListingIsRepeatedAfterAThreadEndsUnread(t *testing.T) {
	t.Parallel()
	const none = "\t0000000000000000\n"
	const creds = "Uid:\t7 7 7 7\nGid:\t0 0 0 0\nGroups:\nCapInh:" + none + "CapPrm:" + none + "CapEff:" + none + "CapBnd:" + none + "CapAmb:" + none
	dir := t.TempDir()
	parent, child := filepath.Join(dir, "1", "status"), filepath.Join(dir, "2", "status")
	prepared := errors.Join(os.Mkdir(filepath.Dir(parent), 0o755), unix.Mkfifo(parent, 0o644))
	// As thread 1 is opened it starts thread 2, and ends.
	go func() {
		fifo, err := os.OpenFile(parent, os.O_WRONLY, 0)
		err = errors.Join(err, os.Remove(parent), os.Mkdir(filepath.Dir(child), 0o755), os.WriteFile(child, []byte(creds), 0o644))
		if err != nil {
			t.Error(err)
		}
		_, _ = fifo.WriteString("State:\tX\n" + creds) // a failure shows in the reader
		_ = fifo.Close()
	}()
	wantMismatch(t, dir, prepared, "thread 2: has uids")
}
