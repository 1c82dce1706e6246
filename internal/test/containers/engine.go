// Package containers lets tests build images and run containers on a real Docker
// Engine or Podman, each with an overlayfs store and a network of its own. Nothing
// is pulled.
package containers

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

// A Kind is a container engine, and the way in which it is run.
type Kind string

// The kinds of engine.
const (
	Docker         Kind = "docker"
	Podman         Kind = "podman"
	RootlessPodman Kind = "rootless-podman"
)

// An Engine lasts as long as the test that started it. Its subtests may share it in
// parallel.
type Engine struct {
	Kind Kind

	holder string // the PID of a process in the testbed's namespaces
	env    []string
	names  atomic.Int64
	bases  bases
}

// OnEach runs a test on Docker and on Podman, as two parallel subtests.
func OnEach(t *testing.T, test func(*testing.T, *Engine)) {
	for _, kind := range []Kind{Docker, Podman} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			test(t, Start(t, kind))
		})
	}
}

// hold prints its PID and its environment, and then lasts until its input ends, so
// the testbed clears up even if the test is killed. The testbed may have a PID
// namespace, so the PID is read from the test's own /proc, on descriptor 3.
const hold = `read -r pid _ </proc/self/fd/3/self/stat; echo $pid; env -0; printf '\0'; exec cat`

// Start returns an engine with no images, or skips the test.
func Start(t testing.TB, kind Kind) *Engine {
	t.Helper()
	argv := append(kind.testbed(t), "sh", "-c", hold)
	testenv.NeedTool(t, "nsenter")
	proc, err := os.Open("/proc")
	must(t, err)
	defer func() { must(t, proc.Close()) }()

	cmd := exec.Command(argv[0], argv[1:]...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	cmd.ExtraFiles = []*os.File{proc}
	stdin, err := cmd.StdinPipe()
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = stdin.Close()
		if err := cmd.Wait(); err != nil {
			t.Errorf("the testbed of %s: %v\n%s", kind, err, &stderr)
		}
	})

	report := bufio.NewReader(stdout)
	pid, err := report.ReadString('\n')
	must(t, err)
	e := &Engine{Kind: kind, holder: strings.TrimSpace(pid)}
	for {
		variable, err := report.ReadString(0)
		must(t, err)
		if variable == "\x00" {
			return e
		}
		e.env = append(e.env, strings.TrimSuffix(variable, "\x00"))
	}
}

func (k Kind) testbed(t testing.TB) []string {
	t.Helper()
	switch k {
	case Docker:
		return []string{testenv.WithDocker(t)}
	case RootlessPodman:
		testenv.NeedTool(t, "newuidmap")
		return []string{testenv.WithPodman(t), "--rootless"}
	default:
		return []string{testenv.WithPodman(t)}
	}
}

// Command returns a command that starts in the directory dir, and for which docker
// is this engine's client.
func (e *Engine) Command(dir string, argv ...string) *exec.Cmd {
	enter := []string{"--target", e.holder, "--mount", "--net", "--pid", "--wdns=" + dir, "--"}
	cmd := exec.Command("nsenter", append(enter, argv...)...)
	cmd.Env = e.env
	return cmd
}

func (e *Engine) client(args ...string) *exec.Cmd {
	return e.Command("/", append([]string{"docker"}, args...)...)
}

// Try runs the client, and returns its two streams together and its exit status.
func (e *Engine) Try(t testing.TB, args ...string) (output string, status int) {
	t.Helper()
	cmd := e.client(args...)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(out)), cmd.ProcessState.ExitCode()
}

// Must runs the client, and returns its standard output. A failure ends the test.
func (e *Engine) Must(t testing.TB, args ...string) string {
	t.Helper()
	out, err := output(e.client(args...))
	must(t, err)
	return out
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
