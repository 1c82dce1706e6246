package sandbox

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// With these set, the test binary confines itself and runs its arguments.
const rulesVar, programVar = "SANDBOX_TEST_RULES", "SANDBOX_TEST_PROGRAM"

func TestMain(m *testing.M) {
	if words := os.Getenv(rulesVar); words != "" {
		fault.Print(os.Stderr, "child", confineAndExec(strings.Split(words, "\n"), strings.Fields(os.Getenv(programVar))))
		os.Exit(fault.Failed)
	}
	testenv.Main(m)
}

func confineAndExec(words, program []string) error {
	runtime.LockOSThread()
	r, err := FromWords(words)
	if err != nil {
		return err
	}
	warnings, err := r.Apply(program)
	for _, w := range warnings {
		fmt.Fprintln(os.Stderr, "warning:", w)
	}
	if err != nil {
		return err
	}
	return r.Explain(os.Args[1:2], syscall.Exec(os.Args[1], os.Args[1:], os.Environ()))
}

// parse reads a config, in which $DIR stands for dir.
func parse(t *testing.T, dir, text string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("test.toml", []byte(strings.ReplaceAll(text, "$DIR", dir)), os.LookupEnv)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func needLandlock(t *testing.T, least version) {
	t.Helper()
	if v, _ := landlockVersion(); v < least {
		testenv.Skip(t, least.String())
	}
}

// anyonesLinks leaves the sandbox's own judgement of links as the only one.
var anyonesLinks = safepath.Walker{Unprivileged: true}

func plan(t *testing.T, dir, text string) *Rules {
	t.Helper()
	needLandlock(t, withFiles)
	r, _, _, err := Plan(parse(t, dir, text), anyonesLinks)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// confined runs a command under the rules, and returns its output and status.
func confined(t *testing.T, r *Rules, program string, args ...string) (string, int) {
	t.Helper()
	cmd := exec.Command(os.Args[0], args...)
	cmd.Env = []string{"PATH=/usr/bin:/bin", rulesVar + "=" + strings.Join(r.Words(), "\n"), programVar + "=" + program}
	out, err := cmd.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		t.Fatal(err)
	}
	return string(out), cmd.ProcessState.ExitCode()
}

// directory returns a directory, by its real name, that a script has filled.
func folder(t *testing.T, script string) string {
	t.Helper()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	shell(t, dir, script)
	return dir
}

func shell(t *testing.T, dir, script string) {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func contains(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing from:\n%s", want, got)
		}
	}
}
