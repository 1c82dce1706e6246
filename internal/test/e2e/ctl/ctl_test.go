// These tests run stepdownctl as its users do.
package ctl

import (
	"bytes"
	"errors"
	"io"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/creack/pty"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func builtCtl(t testing.TB) string { return testenv.Build(t, "cmd/stepdownctl") }

// TestScripts adds one command to the script language: "ctl STATUS ARG..." runs
// stepdownctl and demands that exit status.
func TestScripts(t *testing.T) {
	binary := builtCtl(t)
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"ctl": func(ts *testscript.TestScript, _ bool, args []string) {
				if got := strconv.Itoa(exitStatus(ts.Exec(binary, args[1:]...))); got != args[0] {
					ts.Fatalf("exit status %s, want %s", got, args[0])
				}
			},
		},
	})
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

func TestColourOnlyOnATerminal(t *testing.T) {
	command := func(env string) *exec.Cmd {
		cmd := exec.Command(builtCtl(t), "simulate", "seteuid(1000)", "setuid(5)")
		cmd.Env = []string{env}
		return cmd
	}
	piped, err := command("TERM=xterm").Output()
	if err != nil || bytes.ContainsRune(piped, '\x1b') {
		t.Fatalf("into a pipe: %q, %v", piped, err)
	}
	for env, coloured := range map[string]bool{"TERM=xterm": true, "NO_COLOR=": true, "NO_COLOR=1": false, "TERM=dumb": false} {
		cmd := command(env)
		terminal, err := pty.Start(cmd)
		if err != nil {
			testenv.Skip(t, "a pseudo-terminal: "+err.Error())
		}
		shown, _ := io.ReadAll(terminal) // a terminal ends with EIO
		if err := errors.Join(cmd.Wait(), terminal.Close()); err != nil {
			t.Fatal(err)
		}
		plain := strings.NewReplacer("\r", "", "\x1b[31m", "", "\x1b[32m", "", "\x1b[33m", "", "\x1b[0m", "").Replace(string(shown))
		if bytes.ContainsRune(shown, '\x1b') != coloured || plain != string(piped) {
			t.Errorf("with %s: %q", env, shown)
		}
	}
}
