// Package cli tests the flags of the built stepdown.
package cli

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// TestScripts adds one command to the script language: "stepdown STATUS ARG..."
// runs stepdown and demands that exit status. $OPEN is a directory of root's that any
// user can enter.
func TestScripts(t *testing.T) {
	testenv.NeedRoot(t)
	binary := testenv.Build(t, "cmd/stepdown")
	open := testenv.Dir(t)
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			dir := filepath.Join(open, filepath.Base(env.WorkDir))
			env.Setenv("OPEN", dir)
			return os.Mkdir(dir, 0o755)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"stepdown": func(ts *testscript.TestScript, _ bool, args []string) {
				status, err := 0, ts.Exec(binary, args[1:]...)
				if exit, ok := errors.AsType[*exec.ExitError](err); ok {
					status, err = exit.ExitCode(), nil
				}
				ts.Check(err)
				if strconv.Itoa(status) != args[0] {
					ts.Fatalf("exit status %d, want %s", status, args[0])
				}
			},
		},
	})
}
