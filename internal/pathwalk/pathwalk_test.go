package pathwalk

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func tree(t *testing.T, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = Look(t.TempDir()).Path()
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return cmd.Dir
}

const layout = "mkdir -p d/e; touch f d/f; ln -s d/e deep; ln -s $PWD/d abs; ln -s ../f d/up; ln -s new/er dangling; ln -s loop loop; ln -s abs/up two"

func TestWhereAWalkEnds(t *testing.T) {
	dir := tree(t, layout+"; ln -s /dev/stdout out")
	own := fmt.Sprint("/proc/", os.Getpid())
	for _, c := range []struct {
		name     string
		opts     Options
		path     string
		symlinks int
		err      error
	}{
		{"d/./f", Options{}, "d/f", 0, nil},
		{"deep/../f", Options{}, "d/f", 1, nil},
		{"two", Options{}, "f", 3, nil},
		{"two", Options{NoFollow: true}, "two", 0, nil},
		{"abs/up", Options{NoFollow: true}, "d/up", 1, nil},
		{"dangling/x", Options{}, "new/er/x", 1, unix.ENOENT},
		{"f/x", Options{}, "f/x", 0, unix.ENOTDIR},
		{"loop", Options{}, "loop", maxSymlinks + 1, unix.ELOOP},
		{"abs/f", Options{Refuse: func(*Entry) error { return unix.EXDEV }}, "abs/f", 1, unix.EXDEV},
		{"out", Options{StopAtDescriptor: true}, own + "/fd/1", 3, nil},
		{"/proc/self/fd/999", Options{StopAtDescriptor: true}, own + "/fd/999", 1, unix.ENOENT},
		{"/proc/self/status", Options{PID: 1}, "/proc/1/status", 1, nil},
	} {
		t.Chdir(dir)
		walk := Walk(c.name, c.opts)
		walk.Close()
		got := strings.TrimPrefix(walk.Path(), dir+"/")
		if got != c.path || len(walk.Symlinks()) != c.symlinks || !errors.Is(walk.Err, c.err) {
			t.Errorf("%s: got %s through %d symlinks, %v", c.name, got, len(walk.Symlinks()), walk.Err)
		}
		if walk.Descriptor != c.opts.StopAtDescriptor || walk.Missing() != (c.err == unix.ENOENT) {
			t.Errorf("%s: got %+v", c.name, walk)
		}
	}
}

func TestWalkAgreesWithTheKernelAndLeaksNoDescriptor(t *testing.T) {
	dir := tree(t, layout)
	names := []string{"d", "e", "f", "..", "deep", "abs", "up", "dangling", "loop", "two"}
	random := rand.New(rand.NewPCG(1, 0))
	before, _ := filepath.Glob("/proc/self/fd/*")
	for range 2000 {
		name := dir
		for range 1 + random.IntN(4) {
			name += "/" + names[random.IntN(len(names))]
		}
		var want, pinned unix.Stat_t
		err := unix.Stat(name, &want)
		walk := Walk(name, Options{})
		if !errors.Is(walk.Err, err) || unix.Fstat(walk.FD, &pinned) != nil || (err == nil && pinned.Ino != want.Ino) {
			t.Fatalf("%s: got %s, %v; the kernel says %v", name, walk.Path(), walk.Err, err)
		}
		walk.Close()
	}
	if after, _ := filepath.Glob("/proc/self/fd/*"); len(after) != len(before) {
		t.Errorf("%d descriptors before, %d after", len(before), len(after))
	}
}

func TestWalkThatCannotOpenTheRootFails(t *testing.T) {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	if err := unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Max: limit.Max}); err != nil {
		t.Fatal(err)
	}
	walk := Look("/")
	if err := unix.Setrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	if !errors.Is(walk.Err, unix.EMFILE) {
		t.Errorf("got %v", walk.Err)
	}
}
