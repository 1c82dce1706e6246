package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func builtCtl(t testing.TB) string { return testenv.Build(t, "cmd/stepdownctl") }

func pathWithCtl(t testing.TB) string {
	return filepath.Dir(builtCtl(t)) + string(os.PathListSeparator) + os.Getenv("PATH")
}

// exitStatus is -1 for a command that did not run or did not exit.
func exitStatus(err error) int {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	}
	if err != nil {
		return -1
	}
	return 0
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space") }

func TestLostOutputIsAnError(t *testing.T) {
	for _, args := range []string{"--help", "--version", "graph", "simulate exec()", "simulate --json exec()", "audit " + strconv.Itoa(os.Getpid())} {
		var stderr strings.Builder
		if status := run(strings.Fields(args), fullDisk{}, &stderr); status != 2 || !strings.Contains(stderr.String(), "no space") {
			t.Errorf("%s: status %d, %q", args, status, stderr.String())
		}
	}
}
