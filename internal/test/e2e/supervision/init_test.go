package supervision

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestNoRootRemains(t *testing.T) {
	t.Parallel()
	r := supervise(t, `echo service $$; idle`, "")
	r.pid("service")
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", r.self()))
	if err != nil || len(threads) == 0 {
		t.Fatal(threads, err)
	}
	for _, thread := range threads {
		s, err := procfs.ParseStatus([]byte(read(thread)))
		if c := s.Creds; err != nil || c.UID.Has(0) || c.GID.Has(0) || c.Permitted != 0 || !c.NoNewPrivs {
			t.Errorf("%s: %+v, %v", thread, c, err)
		}
	}
}

// A change of uid makes a process non-dumpable too, so the second launch has none.
func TestSupervisorIsNotDumpable(t *testing.T) {
	t.Parallel()
	r := launch(t, stepdown(t), user, stepdown(t), "--init", user, "sh", "-c", `stat -c 'owner %u' /proc/$PPID/environ /proc/$$/environ`)
	r.expect("owner 0\nowner 65534\n")
	r.exits(0)
}

const injectPackage = "internal/test/testenv/inject/cmd/inject"

// withFault runs stepdown where a prctl option fails with an errno or, given 0, lies.
func withFault(t *testing.T, option int, errno string, args ...string) *run {
	inject := testenv.Build(t, injectPackage)
	return launch(t, append([]string{stepdown(t), user, inject, fmt.Sprint("prctl:", option), errno, "--", stepdown(t)}, args...)...)
}

func TestSetUpThatDoesNotTakeEffectStopsTheLaunch(t *testing.T) {
	t.Parallel()
	for _, errno := range []string{"0", "1"} {
		r := withFault(t, unix.PR_SET_DUMPABLE, errno, "--init", user, "echo", "started")
		r.exits(125)
		r.expect("PR_SET_DUMPABLE")
		r.never("started")
	}
}

func TestRefusedSubreaperIsAWarning(t *testing.T) {
	t.Parallel()
	for _, errno := range []string{"0", "1", "22"} {
		r := withFault(t, unix.PR_SET_CHILD_SUBREAPER, errno, "--init", user, "echo", "started")
		r.exits(0)
		r.expect("warning: cannot become a subreaper.*\nstarted")
	}
	// A daemon would be lost to another init.
	r := withFault(t, unix.PR_SET_CHILD_SUBREAPER, "1", "-f", newScene(t).config("echo started", "supervise.pid_file = 'WORK/pid'"))
	r.exits(125)
	r.expect("pid_file cannot be followed")
	r.never("started")
}

func TestTreeIsStoppedWithoutASubreaper(t *testing.T) {
	t.Parallel()
	for _, end := range []string{"setsid sleep 300 & echo left $!; idle", "sleep 300 & echo left $!; await go; exit 143"} {
		s := newScene(t)
		r := withFault(t, unix.PR_SET_CHILD_SUBREAPER, "22", "--init", "-f", s.config(end, ""))
		left := r.pid("left")
		if strings.HasSuffix(end, "idle") {
			r.signal(unix.SIGTERM)
		}
		s.touch("go")
		r.exits(143)
		if !hasEnded(left) {
			t.Errorf("%s: it still runs", end)
		}
	}
}

func TestWaitThatFailsEndsTheService(t *testing.T) {
	t.Parallel()
	inject := testenv.Build(t, injectPackage)
	for name, call := range map[string]int{"waitid": unix.SYS_WAITID, "wait4": unix.SYS_WAIT4} {
		r := launch(t, inject, fmt.Sprint(call), "1", "--", stepdown(t), "--init", user, "true")
		r.exits(125)
		r.expect(name + ": operation not permitted")
	}
}

func TestExitStatusIsTheServices(t *testing.T) {
	t.Parallel()
	for script, want := range map[string]int{"exit 0": 0, "exit 7": 7, "exit 42": 0, "kill -KILL $$": 137} {
		r := supervise(t, script, "supervise.success_codes = [42]")
		r.exits(want)
		r.never("stepdown")
	}
}

func TestServiceThatCannotBeRun(t *testing.T) {
	t.Parallel()
	for _, rest := range []string{"", "limits.core = 0"} { // a limit takes the way through a re-exec
		for command, want := range map[string]int{"/no/such/program": 127, "/etc/passwd": 126} {
			s := newScene(t)
			r := s.start(exec.Command(stepdown(t), "-f", s.config("", rest+"\nsupervise.restart = 'always'"), command))
			r.exits(want)
			r.expect(`(?m)^stepdown: cannot run "` + command + `": \w`)
			r.never("restarting")
		}
	}
}

func TestFlagsAfterTheCommandAreTheCommands(t *testing.T) {
	t.Parallel()
	r := launch(t, stepdown(t), "--init", user, "printf", "%s,", "-l", "-v", "--init", "--help")
	r.exits(0)
	r.expect("^-l,-v,--init,--help,$")
}

func TestOrphansAreAdoptedAndReaped(t *testing.T) {
	t.Parallel()
	r := supervise(t, `( (await go; exit 9) & echo orphan $! ); await end; exit 3`, "")
	orphan := r.pid("orphan")
	eventually(t, "the adoption", func() bool { return field(orphan, "PPid") == fmt.Sprint(r.self()) })
	r.touch("go")
	eventually(t, "the reaping", func() bool { return field(orphan, "State") == "" })
	r.touch("end")
	r.exits(3)
}

func TestWorkersMayCleanUpAfterTheServiceExits(t *testing.T) {
	t.Parallel()
	// The orphans that the worker makes bring on further rounds of the sweep.
	r := supervise(t, `echo '(until [ -e go ]; do sleep 0.02; done & echo $! >orphan); : >go
		while kill -0 $(cat orphan); do sleep 0.02; done; echo helper done' >helper
		(trap 'echo told; sh helper; echo cleaned; exit' TERM; : >up; idle) 2>/dev/null &
		await up; exit 3`, "supervise.stop_timeout = '1h'")
	r.exits(3)
	r.expect("^told\nhelper done\ncleaned\n$")
}

func TestLateOrphanGetsTermToo(t *testing.T) {
	t.Parallel()
	supervise(t, `(trap 'trap - TERM; sleep 3000 & exit' TERM; : >up; idle) & await up; exit 3`, "supervise.stop_timeout = '1h'").exits(3)
}

func TestStopEndsTheWholeTreeAndNothingElse(t *testing.T) {
	t.Parallel()
	bystander := launch(t, stepdown(t), user, "sh", "-c", "echo up; exec sleep 3000")
	bystander.expect("up")
	r := supervise(t, `setsid sh -c 'sh -c "echo descendant \$\$; kill -STOP \$\$" & trap "" TERM; wait' & idle`, "supervise.stop_timeout = '1h'")
	descendant := r.pid("descendant")
	eventually(t, "it to stop itself", func() bool { return isStopped(descendant) })
	r.signal(unix.SIGTERM)
	r.exits(143)
	if !hasEnded(descendant) {
		t.Error("the descendant is still there")
	}
	bystander.signal(unix.SIGUSR1)
	<-bystander.done
	if !strings.Contains(bystander.cmd.ProcessState.String(), "user defined") {
		t.Errorf("the bystander: %v", bystander.cmd.ProcessState)
	}
}

func TestWithoutProcAStrangersGroupIsSpared(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	config := s.config(`actor join $STRANGER & await joined`, "")
	r := s.start(exec.Command("unshare", "--mount", "bash", "-c", `mount -t tmpfs none /proc; set -m
		$0 $2 sleep 300 & STRANGER=$! $0 --init -f $1; kill -KILL $!; wait $!; echo stranger $?`, stepdown(t), config, user))
	if got := r.expect(`stranger (\d+)\n`); got != "137" {
		t.Errorf("the stranger ended with status %s", got)
	}
}

func TestWhatIgnoresTermIsKilled(t *testing.T) {
	t.Parallel()
	r := supervise(t, `trap '' TERM; setsid sleep 3000 & echo descendant $!; idle`, "supervise.stop_timeout = '200ms'")
	descendant := r.pid("descendant")
	r.signal(unix.SIGTERM)
	r.exits(137)
	r.expect("has not stopped in 200ms")
	if !hasEnded(descendant) {
		t.Error("the descendant is still there")
	}
}

func TestSupervisorsOwnSIGPIPEIsNotForwarded(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	reader, writer, err := os.Pipe()
	must(t, err)
	must(t, reader.Close())
	defer writer.Close() //nolint:errcheck // nobody reads
	// Each MAINPID makes the supervisor write a line.
	cmd := exec.Command(stepdown(t), "-f", s.config(`trap 'echo PIPE' PIPE; trap 'echo heard' 40; actor tell MAINPID=1; actor tell MAINPID=1; echo up; idle`, awaitsReady))
	cmd.Stderr = writer
	r := s.start(cmd)
	r.expect("up")
	r.signal(40) // it comes after any signal with a lower number
	r.expect("heard")
	r.never("PIPE")
}

func TestEarlyFailureInASandboxNamesExplain(t *testing.T) {
	t.Parallel()
	r := supervise(t, "ls /var", "supervise = { restart = 'always', restart_limit = 2 }\n[sandbox]")
	r.exits(2)
	if n := strings.Count(r.output(), "--explain"); n != 1 {
		t.Errorf("it is named %d times", n)
	}
}

func TestServiceGoesWithAKilledSupervisor(t *testing.T) {
	t.Parallel()
	for _, rest := range []string{"", "limits.core = 0"} {
		r := supervise(t, `echo service $$; exec sleep 300`, rest)
		service := r.pid("service")
		r.signal(unix.SIGKILL)
		eventually(t, "the service's end", func() bool { return hasEnded(service) })
	}
}

func TestTreeIsGoneBeforeARestart(t *testing.T) {
	t.Parallel()
	r := supervise(t, `[ -e pid ] && kill -0 $(cat pid) 2>/dev/null && echo survivor
		trap '' TERM; setsid sleep 300 & echo $! >pid; echo run; exit 4`,
		"output.stdout = 'WORK/log'\n[supervise]\nrestart = 'on-failure'\nrestart_limit = 3\nstop_timeout = '100ms'")
	r.exits(4)
	r.expect(`(?s)restarting in 100ms.*restarting in 200ms.*giving up after 3`)
	if log := read(r.work + "/log"); log != "run\nrun\nrun\n" {
		t.Errorf("the service wrote %q", log)
	}
}

func TestStopDuringBackOffIsImmediate(t *testing.T) {
	t.Parallel()
	r := supervise(t, "exit 4", "[supervise]\nrestart = 'always'\nrestart_delay = '1h'")
	r.expect("restarting in 1h")
	r.signal(unix.SIGTERM)
	r.exits(4)
}

func TestRefusedFileCapabilitiesAreExplained(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	output(t, "cp", "/bin/true", s.dir+"/app")
	output(t, testenv.NeedTool(t, "setcap"), "cap_net_raw=ep", s.dir+"/app")
	r := s.start(exec.Command(stepdown(t), "--init", "-f", s.config("", "limit_bounding_set = true"), s.dir+"/app"))
	r.exits(126)
	if !strings.Contains(r.output(), "outside the bounding set") {
		t.Error("the cause is not named")
	}
}
