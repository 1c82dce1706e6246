package supervision

import (
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

func pending(t *testing.T, pid int, sig unix.Signal) bool {
	set, err := strconv.ParseUint(field(pid, "ShdPnd"), 16, 64)
	must(t, err)
	return set&(1<<(sig-1)) != 0
}

func TestEverySignal(t *testing.T) {
	t.Parallel()
	r := supervise(t, `echo service $$; exec actor blocked /bin/sleep 300`, "")
	service := r.pid("service")
	eventually(t, "the exec", func() bool { return read(fmt.Sprintf("/proc/%d/comm", service)) == "sleep\n" })

	kept := []unix.Signal{unix.SIGCHLD, unix.SIGURG, unix.SIGPROF, 32, 33, 34}
	for _, sig := range kept {
		r.signal(sig)
	}
	forwards := func(sig unix.Signal) {
		if pending(t, service, sig) {
			t.Errorf("signal %d came unasked", sig)
		}
		r.signal(sig)
		eventually(t, fmt.Sprint("signal ", int(sig)), func() bool { return pending(t, service, sig) })
	}
	for sig := unix.Signal(1); sig <= 64; sig++ {
		if !slices.Contains(kept, sig) && sig != unix.SIGKILL && sig != unix.SIGSTOP && sig != unix.SIGTERM {
			forwards(sig)
		}
	}
	forwards(unix.SIGTERM)
	for _, sig := range kept {
		if pending(t, service, sig) {
			t.Errorf("signal %d was forwarded", sig)
		}
	}
	must(t, unix.Kill(service, unix.SIGKILL))
	r.exits(137)
}

func TestServiceStartsClean(t *testing.T) {
	t.Parallel()
	for rest, ignored := range map[string]string{"": "0000", "ignore_signals = ['PIPE']": "1000"} {
		s := newScene(t)
		r := s.start(exec.Command("sh", "-c", `trap '' HUP INT USR1 TTOU; exec "$@"`, "-", "actor", "blocked",
			stepdown(t), "--init", "-f", s.config("", rest), "cat", "/proc/self/status"))
		r.exits(0)
		r.expect(`NSpgid:\t` + r.expect(`\nPid:\t(\d+)`) + `\s`)
		r.expect("SigBlk:\t0{16}\nSigIgn:\t0{12}" + ignored + "\n")
	}
}

func TestSignalMapGroupAndStopSignal(t *testing.T) {
	t.Parallel()
	r := supervise(t, `exec 2>/dev/null; trap 'echo HUP' HUP; trap : USR2; trap 'exit 5' ALRM
		(trap 'echo worker' USR2; echo up; idle) & idle`,
		"[supervise]\nsignal_group = true\nstop_signal = 'ALRM'\nsignal_map = { HUP = 'USR2', USR1 = 'none' }")
	r.expect("up")
	r.signal(unix.SIGUSR1)
	r.signal(unix.SIGHUP)
	r.expect("worker")
	r.signal(unix.SIGTERM)
	r.exits(5)
	r.never("HUP")
}

func TestStoppedServiceIsWokenForAStop(t *testing.T) {
	t.Parallel()
	r := supervise(t, `trap 'exit 6' TERM; echo service $$; kill -STOP $$; idle`, "supervise.stop_timeout = '1h'")
	service := r.pid("service")
	eventually(t, "it to stop itself", func() bool { return isStopped(service) })
	r.signal(unix.SIGTERM)
	r.exits(6)
}

func TestSignalGroupStopsWithOneSignal(t *testing.T) {
	t.Parallel()
	r := supervise(t, `echo shell $$; setsid sh -c 'trap ": >swept; exit" TERM; : >apart; while :; do sleep 0.05; done' & await apart
		(trap 'echo twice' TERM; trap 'echo stopping; await go; echo clean; exit' USR1; echo up; idle); true`,
		"[supervise]\nsignal_group = true\nstop_signal = 'USR1'")
	shell := r.pid("shell")
	r.expect("up")
	r.signal(unix.SIGTERM)
	r.expect("stopping")
	eventually(t, "the shell to be reaped", func() bool { return field(shell, "State") == "" })
	r.await("swept")
	r.touch("go")
	r.exits(128 + int(unix.SIGUSR1))
	r.expect("clean")
	r.never("twice")
}
