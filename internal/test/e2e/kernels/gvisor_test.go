package kernels

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// wantOutput runs a command, and wants each text in what it prints.
func wantOutput(t *testing.T, args []string, status int, texts ...string) {
	t.Helper()
	limit, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(limit, args[0], args[1:]...)
	cmd.Dir, cmd.WaitDelay = "/", time.Second
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status {
		t.Fatalf("%v, want status %d:\n%s", err, status, out)
	}
	for _, text := range texts {
		if !strings.Contains(strings.Join(strings.Fields(string(out)), " "), text) {
			t.Errorf("no %q in:\n%s", text, out)
		}
	}
}

const (
	droppedIDs = "Uid: 1500 1500 1500 1500 Gid: 1600 1600 1600 1600"
	noCaps     = "CapInh: 0000000000000000 CapPrm: 0000000000000000"
	// threadsOfParent prints each line once, so a thread that differs breaks the sequence.
	threadsOfParent = `grep -hE '^(Uid|Gid|CapInh|CapPrm)' /proc/$PPID/task/*/status | sort -u; echo end; exit 7`
	allDropped      = noCaps + " Gid: 1600 1600 1600 1600 Uid: 1500 1500 1500 1500 end"
)

func TestUnderGVisor(t *testing.T) {
	stepdown := testenv.Build(t, "cmd/stepdown")
	gosu := filepath.Join(testenv.Dir(t), "gosu")
	must(t, os.Symlink(stepdown, gosu))
	for name, c := range map[string]struct {
		args   []string
		status int
		texts  []string
	}{
		"drop": {[]string{stepdown, "--verbose", "1500:1600", "cat", "/proc/self/status"}, 0,
			[]string{droppedIDs, "Groups: 1600 Vm", noCaps, "threads back from /proc", "every thread was asked", "this kernel has no securebits"}},
		"gosu":          {[]string{gosu, "1500:1600", "cat", "/proc/self/status"}, 0, []string{droppedIDs, noCaps}},
		"init as PID 1": {[]string{stepdown, "--init", "1500:1600", "sh", "-c", "echo parent $PPID.; " + threadsOfParent}, 7, []string{"parent 1.", allDropped}},
		"init below PID 1": {[]string{"sh", "-c", `"$@"; exit`, "sh", stepdown, "--init", "1500:1600", "sh", "-c", threadsOfParent}, 7,
			[]string{allDropped}},
		"capability": {[]string{stepdown, "--cap", "net_bind_service", "1500:1600", "true"}, 125,
			[]string{"cannot keep net_bind_service: this kernel has no ambient capabilities"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantOutput(t, append(testenv.GVisor(t), c.args...), c.status, c.texts...)
		})
	}
}

func TestFullLaunchUnderGVisor(t *testing.T) {
	stepdown := testenv.Build(t, "cmd/stepdown")
	r := launch{config: "full", stepdown: []string{stepdown}, through: append(ownProc, testenv.GVisor(t)...)}.run(t)
	// gVisor lets anyone read the environment of a process of the same user, and
	// runsc keeps the host's sockets out of reach.
	differs := strings.NewReplacer("readable: false", "readable: true", "READY=1\n", "")
	wantSameWithoutSubreaper(t, r, differs.Replace(expected(t, "full")))
}
