package watch

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// The service goes on past its refusals, and ends in its own way at TERM.
func TestFullStderrHoldsUpNeitherTheServiceNorItsStop(t *testing.T) {
	testenv.NeedRoot(t)
	dir := testenv.Dir(t)
	unread, full, err := os.Pipe()
	must(t, err)
	defer unread.Close() //nolint:errcheck // it was never read
	size, err := unix.FcntlInt(full.Fd(), unix.F_GETPIPE_SZ, 0)
	must(t, err)
	_, err = full.Write(make([]byte, size))
	must(t, err)
	for _, name := range []string{"a", "b", "c"} {
		must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o644))
		must(t, os.Chmod(filepath.Join(dir, name), 0o644)) // whatever the umask
	}

	script := `exec 2>&1; trap 'cat c; exit 3' TERM; cat a b; sleep 600 & echo up; wait`
	cmd := exec.CommandContext(t.Context(), testenv.Build(t, "cmd/stepdown"), "--explain", "nobody", "sh", "-c", script)
	cmd.Dir, cmd.Stderr = dir, full
	stdout, err := cmd.StdoutPipe()
	must(t, errors.Join(err, cmd.Start(), full.Close()))
	var said []string
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		said = append(said, lines.Text())
		if lines.Text() == "up" {
			must(t, cmd.Process.Signal(unix.SIGTERM))
		}
	}
	err = cmd.Wait()
	if cmd.ProcessState.ExitCode() != 3 || strings.Count(strings.Join(said, "\n"), "Permission denied") != 3 {
		t.Errorf("%v, after %q", err, said)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
