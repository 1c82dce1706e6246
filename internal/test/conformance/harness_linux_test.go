package conformance

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var totalCases, totalMismatches atomic.Int64

func TestModelAgainstKernel(t *testing.T) {
	testenv.NeedRoot(t)
	totalCases.Store(0)
	totalMismatches.Store(0)
	t.Cleanup(func() { t.Logf("in all: %d cases, %d mismatches", totalCases.Load(), totalMismatches.Load()) })
	t.Run("EveryStateAndCall", testEveryStateAndCall)
	t.Run("Setgroups", testSetgroups)
	t.Run("LargestIDs", testLargestIDs)
	t.Run("UserNamespace", testUserNamespace)
	t.Run("Kill", testKill)
	t.Run("ProcessLimit", testProcessLimit)
	t.Run("RandomSequences", testRandomSequences)
	t.Run("EveryExec", testEveryExec)
}

// Two IDs that no account is likely to have, and that fit in 16 bits.
const alice, bob = 61001, 61002

const keep = uint32(model.NoUID)

// kernel runs scripts on the real kernel and holds the outcome against the model.
type kernel struct {
	t     *testing.T
	probe string
	attr  *syscall.SysProcAttr
	job   Job         // all but the scripts
	files []*os.File  // job.Programs, open
	start model.State // that of a fresh thread of the probe

	cases, mismatches int
	results           map[model.Result]int
}

func newKernel(t *testing.T, attr *syscall.SysProcAttr) *kernel {
	t.Helper()
	testenv.NeedRoot(t)
	if setting, err := os.ReadFile("/proc/sys/fs/suid_dumpable"); err == nil && string(setting) == "1\n" {
		testenv.Skip(t, "fs.suid_dumpable other than 1")
	}
	k := &kernel{t: t, attr: attr, results: map[model.Result]int{}}
	k.probe = testenv.Build(t, "internal/test/conformance/testdata/probe", "GOARCH="+runtime.GOARCH)
	cmd := k.command()
	cmd.Stdin = strings.NewReader("{}")
	if err := cmd.Run(); err != nil && cmd.Process == nil {
		testenv.Skip(t, fmt.Sprintf("a kernel that can start this probe (%v)", err))
	}
	k.start = k.observe(Script{Calls: []model.Call{{Op: model.OpAmbientClear}}})[0].State
	t.Cleanup(func() {
		totalCases.Add(int64(k.cases))
		totalMismatches.Add(int64(k.mismatches))
		if !t.Skipped() {
			t.Logf("%d cases, %d mismatches; results %v", k.cases, k.mismatches, k.results)
		}
	})
	return k
}

func (k *kernel) command() *exec.Cmd {
	cmd := exec.Command(k.probe)
	cmd.Env = []string{"GOMAXPROCS=1"} // it runs one thread at a time, and idle ones would only spin
	cmd.SysProcAttr, cmd.ExtraFiles, cmd.Stderr = k.attr, k.files, os.Stderr
	return cmd
}

func (k *kernel) observe(scripts ...Script) []Observation {
	k.t.Helper()
	job := k.job
	job.Scripts = scripts
	input, err := json.Marshal(job)
	must(k.t, err)
	cmd := k.command()
	cmd.Stdin = bytes.NewReader(input)
	output, err := cmd.Output()
	if err != nil {
		k.t.Fatalf("probe, starting with %v: %v", scripts[0], err)
	}
	var seen []Observation
	for line := range bytes.Lines(output) {
		var o Observation
		must(k.t, json.Unmarshal(line, &o))
		seen = append(seen, o)
	}
	return seen
}

// compare checks every observed call of every script.
func (k *kernel) compare(scripts ...Script) {
	k.t.Helper()
	for batch := range slices.Chunk(scripts, 2000) {
		seen := k.observe(batch...)
		for _, script := range batch {
			if len(seen) < len(script.Calls) {
				k.t.Fatalf("the probe stopped short in %v", script)
			}
			k.compareScript(script, seen[:len(script.Calls)])
			seen = seen[len(script.Calls):]
		}
	}
}

func (k *kernel) compareScript(script Script, seen []Observation) {
	k.t.Helper()
	state := after(k.start, script.Setup...)
	for i, c := range script.Calls {
		var result model.Result
		state, result = model.Linux().Apply(state, c)
		k.cases++
		k.results[seen[i].Result]++

		visible := state
		visible.Namespace, visible.OverNPROC, visible.ExecBarred = nil, nil, false
		if result == seen[i].Result && visible.Equal(seen[i].State) {
			continue
		}
		k.t.Errorf("after %v %v\nmodel:  %s %+v\nkernel: %s %+v",
			script.Setup, script.Calls[:i+1], result, visible, seen[i].Result, seen[i].State)
		if k.mismatches++; k.mismatches == 10 {
			k.t.FailNow()
		}
		return
	}
}

// expect guards against a test that passes because it never met its subject.
func (k *kernel) expect(results ...model.Result) {
	k.t.Helper()
	for _, result := range results {
		if k.results[result] == 0 {
			k.t.Errorf("no call ended in %s", result)
		}
	}
}

// install makes a copy of the probe for each file, in a directory closed to others.
func (k *kernel) install(files ...model.File) {
	k.t.Helper()
	dir := k.t.TempDir()
	must(k.t, os.Chmod(dir, 0o700))
	var fs unix.Statfs_t
	must(k.t, unix.Statfs(dir, &fs))
	if fs.Flags&(unix.ST_NOSUID|unix.ST_NOEXEC) != 0 {
		testenv.Skip(k.t, "a TMPDIR that is mounted without nosuid and noexec")
	}
	binary, err := os.ReadFile(k.probe)
	must(k.t, err)
	for i, file := range files {
		mode := os.FileMode(0o755)
		if file.SetUID {
			mode |= os.ModeSetuid
		}
		if file.SetGID {
			mode |= os.ModeSetgid
		}
		path := filepath.Join(dir, fmt.Sprint(i))
		must(k.t, os.WriteFile(path, binary, 0o700))
		must(k.t, os.Chown(path, int(file.Owner), int(file.Group)))
		must(k.t, os.Chmod(path, mode))
		f, err := os.Open(path)
		must(k.t, err)
		k.t.Cleanup(func() { must(k.t, f.Close()) })
		k.job.Programs = append(k.job.Programs, Program{File: file, FD: 3 + len(k.files)})
		k.files = append(k.files, f)
	}
}

// hold keeps a thread alive with each set of user IDs until the test ends.
func (k *kernel) hold(uids [][3]model.UID) []Target {
	k.t.Helper()
	job := Job{Hold: true}
	for _, u := range uids {
		job.Scripts = append(job.Scripts, Script{Calls: []model.Call{model.Setresuid(u[0], u[1], u[2])}})
	}
	cmd := k.command()
	stdin, err := cmd.StdinPipe()
	must(k.t, err)
	stdout, err := cmd.StdoutPipe()
	must(k.t, err)
	must(k.t, cmd.Start())
	k.t.Cleanup(func() {
		must(k.t, stdin.Close())
		must(k.t, cmd.Wait())
	})
	must(k.t, json.NewEncoder(stdin).Encode(job))
	var targets []Target
	decoder := json.NewDecoder(stdout)
	for _, u := range uids {
		var o Observation
		must(k.t, decoder.Decode(&o))
		targets = append(targets, Target{UIDs: u, PID: o.PID, TID: o.TID})
	}
	return targets
}

// hasCurrentExecRules is false on kernels with the older meaning of a set-ID exec.
// It goes by behaviour, as distributions backport such changes.
func (k *kernel) hasCurrentExecRules() bool {
	seen := k.observe(Script{
		Setup: []model.Call{model.SetNoNewPrivs(), model.Setresuid(alice, bob, bob)},
		Calls: []model.Call{model.Exec()},
	})
	return seen[0].State.UID.Effective == bob
}

func after(s model.State, calls ...model.Call) model.State {
	for _, c := range calls {
		s, _ = model.Linux().Apply(s, c)
	}
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
