package sandbox

import (
	"bytes"
	"encoding/json"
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
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// With these set, the test binary confines itself and runs its arguments.
const rulesVar, programVar = "SANDBOX_TEST_RULES", "SANDBOX_TEST_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(rulesVar) != "" {
		fault.Print(os.Stderr, "child", confineAndExec(strings.Fields(os.Getenv(programVar))))
		os.Exit(fault.Failed)
	}
	testenv.Main(m)
}

func confineAndExec(program []string) error {
	runtime.LockOSThread()
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 64, Max: 64}); err != nil { // enough for any number of paths
		return err
	}
	var r Rules
	if err := json.NewDecoder(os.Stdin).Decode(&r); err != nil {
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

func needLandlock(t *testing.T, least Version) {
	t.Helper()
	if v, _ := landlockVersion(); v < least {
		testenv.Skip(t, least.String())
	}
}

// withoutRoot leaves the confined service as the only one who is distrusted.
var withoutRoot = safepath.Trust{Unprivileged: true}

var us = User{UID: model.UID(os.Geteuid())}

func planWithRemarks(cfg *config.Config) (*Rules, report.Remarks, error) {
	var remarks report.Remarks
	r, err := New(cfg.Sandbox, cfg, us, withoutRoot, &remarks)
	return r, remarks, err
}

func plan(t *testing.T, dir, text string) *Rules {
	t.Helper()
	needLandlock(t, withFiles)
	r, _, err := planWithRemarks(parse(t, dir, text))
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// confined runs a command under the rules, and returns its output and status.
func confined(t *testing.T, r *Rules, program string, args ...string) (string, int) {
	t.Helper()
	rules, err := json.Marshal(r)
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(os.Args[0], args...)
	cmd.Stdin = bytes.NewReader(rules)
	cmd.Env = []string{"PATH=/usr/bin:/bin", rulesVar + "=on standard input", programVar + "=" + program}
	out, err := cmd.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		t.Fatal(err)
	}
	return string(out), cmd.ProcessState.ExitCode()
}

// tree returns a directory, by its real name, that a script has filled.
func tree(t *testing.T, script string) string {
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
