package safepath

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// With this set, the test binary is a service that swaps two names for ever.
const swapVariable = "SAFEPATH_TEST_SWAP"

func TestMain(m *testing.M) {
	if a, b, ok := strings.Cut(os.Getenv(swapVariable), " "); ok {
		if err := syscall.Setuid(1500); err != nil {
			panic(err)
		}
		for unix.Renameat2(unix.AT_FDCWD, a, unix.AT_FDCWD, b, unix.RENAME_EXCHANGE) == nil {
		}
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func tree(t *testing.T, script string) string {
	t.Helper()
	testenv.NeedRoot(t)
	dir := testenv.Dir(t)
	cmd := exec.Command("sh", "-ec", "umask 022; mkdir real; echo good >real/f; "+script)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return dir
}

func TestWhichSymlinksAreFollowed(t *testing.T) {
	for _, c := range []struct {
		name, script, path string
		followed           bool
	}{
		{"root's", "ln -s real l", "l/f", true},
		{"absolute", "ln -s $PWD/real l", "l/f", true},
		{"chained, with dots", "mkdir d; ln -s ../real d/a; ln -s d/./a l", "l/../real/f", true},
		{"root's in a sticky directory", "mkdir -m 1777 d; ln -s ../real d/l", "d/l/f", false},
		{"a user's", "ln -s real l; chown -h 1500 l", "l/f", false},
		{"a user's at the end", "ln -s real/f l; chown -h 1500 l", "l", false},
		{"a user's behind root's", "ln -s real m; chown -h 1500 m; ln -s m l", "l/f", false},
		{"a user's in a sticky directory", "mkdir -m 1777 d; ln -s ../real d/l; chown -h 1500 d/l", "d/l/f", false},
		{"root's, hard-linked into a sticky directory", "mkdir -m 1777 d; ln -s $PWD/real l; ln -P l d/l", "d/l/f", false},
		{"root's in a user's directory", "mkdir d; ln -s ../real d/l; chown 1500 d", "d/l/f", false},
		{"root's in a user's sticky directory", "mkdir -m 1755 d; ln -s ../real d/l; chown 1500 d", "d/l/f", false},
		{"root's in a group's directory", "mkdir -m 775 d; ln -s ../real d/l", "d/l/f", false},
		{"root's in anyone's directory", "mkdir -m 757 d; ln -s ../real d/l", "d/l/f", false},
		{"root's further below a user's directory", "mkdir -p d/e; ln -s ../../real d/e/l; chown 1500 d", "d/e/l/f", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			path := tree(t, c.script) + "/" + c.path
			file, err := Trust{}.ReadFile(path, 100)
			if read := string(file.Data) == "good\n"; read != c.followed || errors.Is(err, ErrUntrustedSymlink) == c.followed {
				t.Errorf("got %q, %v", file.Data, err)
			}
			if file, err := (Trust{Unprivileged: true}).ReadFile(path, 100); err != nil || file.Untrusted != nil {
				t.Errorf("without privilege: %v, %v", err, file.Untrusted)
			}
		})
	}
}

func TestTrustedOwner(t *testing.T) {
	path := tree(t, "ln -s real l; chown -hR 1500 .") + "/l/f"
	if file, err := (Trust{Trusted: []model.UID{1500}}).ReadFile(path, 100); err != nil || file.Untrusted != nil {
		t.Errorf("got %v, %v", err, file.Untrusted)
	}
}

func TestErrorsLeakNoDescriptor(t *testing.T) {
	dir := tree(t, "ln -s loop loop; mkfifo fifo; ln -s real user; chown -h 1500 user")
	open := func() int {
		fds, _ := filepath.Glob("/proc/self/fd/*")
		return len(fds)
	}
	before := open()
	for name, want := range map[string]string{
		"loop": "too many levels", "fifo": "not a regular file", "real/f/x": "not a directory",
		"real/no": "no such file", "user/f": "could have made it", "real/f": "too large", "../../../..": "not a regular file",
	} {
		if _, err := (Trust{}).ReadFile(dir+"/"+name, 4); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
	if after := open(); after != before {
		t.Errorf("%d descriptors before, %d after", before, after)
	}
}

func TestNamesSwappedDuringTheWalk(t *testing.T) {
	const setUp = "mkdir -m 700 victim; echo secret >victim/f; mkdir -p own/d; echo good >own/d/f; "
	for name, c := range map[string]struct{ script, a, b string }{
		"directory for symlink": {"ln -s ../victim own/l; chown -hR 1500 own", "own/d", "own/l"},
		"file for symlink":      {"ln -s ../../victim/f own/d/l; chown -hR 1500 own", "own/d/f", "own/d/l"},
		"file for FIFO":         {"mkfifo own/d/l; chown -R 1500 own", "own/d/f", "own/d/l"},
		"file for hard link":    {"chown -R 1500 own; ln victim/f own/d/l", "own/d/f", "own/d/l"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := tree(t, setUp+c.script)
			swapper := exec.Command("/proc/self/exe")
			swapper.Dir, swapper.Env = dir, []string{swapVariable + "=" + c.a + " " + c.b}
			if err := swapper.Start(); err != nil {
				t.Fatal(err)
			}
			defer func() {
				_ = swapper.Process.Kill()
				_ = swapper.Wait()
			}()
			// Both outcomes, many times over, show that the race was really run.
			var read, refused int
			for try := 0; read < 3000 || refused < 3000; try++ {
				file, err := Trust{}.ReadFile(dir+"/own/d/f", 100)
				switch {
				case try > 20_000_000:
					t.Fatalf("no race: %d read, %d refused", read, refused)
				case err != nil:
					refused++
				case string(file.Data) != "good\n":
					t.Fatalf("read %q", file.Data)
				default:
					read++
				}
			}
		})
	}
}

// The race cannot be timed from outside, so this takes its steps by hand.
func TestHardLinkRemovedAndMadeAgainAroundTheCount(t *testing.T) {
	dir := tree(t, "mkdir own; chown 1500 own; echo secret >victim; echo good >own/mine; chmod 600 victim own/mine; ln victim own/f")
	if file, err := (Trust{}).ReadFile(dir+"/own/mine", 100); err != nil || string(file.Data) != "good\n" {
		t.Errorf("root's own secret in the service's directory: %q, %v", file.Data, err)
	}
	n := pathwalk.Walk(dir+"/own/f", pathwalk.Options{})
	defer n.Close()
	if err := errors.Join(os.Remove(n.Path()), unix.Fstat(n.FD, &n.End.Stat), os.Link(dir+"/victim", n.Path())); err != nil || n.End.Stat.Nlink != 1 {
		t.Fatalf("%d links, %v", n.End.Stat.Nlink, err)
	}
	if !(Trust{}).mayBeHardLink(n) {
		t.Error("a link count of one was believed")
	}
}
