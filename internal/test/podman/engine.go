// Package podman lets tests build images and run containers on a real Podman,
// with a store and a network of its own. Nothing is pulled.
package podman

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// An Engine is a Podman that lasts as long as the test that started it. Its
// subtests may share it in parallel.
type Engine struct {
	holder string // the PID of a process in the testbed's namespaces
	env    []string
	names  atomic.Int64
}

// Start returns an engine with no images, or skips the test.
func Start(t testing.TB) *Engine {
	t.Helper()
	testbed := testenv.WithPodman(t)
	testenv.NeedTool(t, "nsenter")

	// The testbed clears up when cat's input ends, so also if the test is killed.
	cmd := exec.Command(testbed, "sh", "-c", `echo $$; env -0; printf '\0'; exec cat`)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdin, err := cmd.StdinPipe()
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = stdin.Close()
		if err := cmd.Wait(); err != nil {
			t.Errorf("with-podman: %v\n%s", err, &stderr)
		}
	})

	report := bufio.NewReader(stdout)
	pid, err := report.ReadString('\n')
	must(t, err)
	e := &Engine{holder: strings.TrimSpace(pid)}
	for {
		variable, err := report.ReadString(0)
		must(t, err)
		if variable == "\x00" {
			return e
		}
		e.env = append(e.env, strings.TrimSuffix(variable, "\x00"))
	}
}

// Command returns a command that starts in the directory dir, and for which podman
// and docker are this engine.
func (e *Engine) Command(dir string, argv ...string) *exec.Cmd {
	cmd := exec.Command("nsenter", append([]string{"--target", e.holder, "--mount", "--net", "--wdns=" + dir, "--"}, argv...)...)
	cmd.Env = e.env
	return cmd
}

// Try runs podman, and returns its two streams together and its exit status.
func (e *Engine) Try(t testing.TB, args ...string) (output string, status int) {
	t.Helper()
	cmd := e.Command("/", append([]string{"podman"}, args...)...)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(out)), cmd.ProcessState.ExitCode()
}

// Must runs podman, and returns its standard output. A failure ends the test.
func (e *Engine) Must(t testing.TB, args ...string) string {
	t.Helper()
	out, err := output(e.Command("/", append([]string{"podman"}, args...)...))
	must(t, err)
	return out
}

// Build makes the image tag from a Containerfile, named relative to the context.
func (e *Engine) Build(t testing.TB, tag, context, containerfile string) {
	t.Helper()
	e.Must(t, "build", "--tag", tag, "--file", filepath.Join(context, containerfile), context)
}

// Tree returns a build context for the examples: a directory with a copy of
// examples/, and with the named main packages built into bin/.
func Tree(t testing.TB, programs ...string) string {
	t.Helper()
	tree := testenv.Dir(t)
	must(t, os.CopyFS(filepath.Join(tree, "examples"), os.DirFS(testenv.Repo("examples"))))
	must(t, os.Mkdir(filepath.Join(tree, "bin"), 0o755))
	for _, pkg := range programs {
		program, err := os.ReadFile(testenv.Build(t, pkg))
		must(t, err)
		must(t, os.WriteFile(filepath.Join(tree, "bin", filepath.Base(pkg)), program, 0o755))
	}
	return tree
}

// NewName returns a name for a container or a volume that no other test has.
func (e *Engine) NewName() string { return "test" + strconv.FormatInt(e.names.Add(1), 10) }

// output returns a command's standard output, or an error that holds all it said.
func output(cmd *exec.Cmd) (string, error) {
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", strings.Join(cmd.Args, " "), err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), err
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
