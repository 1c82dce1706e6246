package main

import (
	"os/exec"
	"regexp"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func runBench(t *testing.T, args ...string) (string, error) {
	t.Helper()
	testenv.NeedRoot(t)
	for _, tool := range []string{"gosu", "tini", "bwrap", "runuser", "redis-server", "redis-benchmark", "ip"} {
		testenv.NeedTool(t, tool)
	}
	out, err := exec.Command(testenv.Build(t, "internal/test/e2e/bench"), append(args, "-scale", "0")...).CombinedOutput()
	return string(out), err
}

func wantRows(t *testing.T, table string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(table) {
			t.Errorf("no row matches %s in\n%s", pattern, table)
		}
	}
}

func TestARowThatCannotRunLetsTheOthersGoOn(t *testing.T) {
	table, err := runBench(t, "-only", "init,sandbox,redis", "-stepdown", testenv.Build(t, "cmd/stepdown"), "-released", "/missing")
	if err == nil {
		t.Error("the bench exited with 0")
	}
	const ratio = `.* \| \d+\.\d\d \|`
	wantRows(t, table, `--init.*not run: .*/missing`, `tini \+ gosu`+ratio, `bubblewrap`+ratio, `Redis`+ratio, `could not run: 1\n`)
}

func TestALauncherThatDoesNothingWinsNothing(t *testing.T) {
	idle := (&bench{dir: t.TempDir()}).write("idle", "#!/bin/sh\nshift 2\nexec $1 ${2:+\"$2\" \"$3\"}\n")
	table, _ := runBench(t, "-only", "sandbox,pty", "-stepdown", idle) // the rows say why it failed
	wantRows(t, table, `not run: --sandbox left /var open`, `not run: --pty left the command on the caller's terminal`)
}
