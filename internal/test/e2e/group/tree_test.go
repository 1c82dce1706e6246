package group

import (
	"testing"

	"golang.org/x/sys/unix"
)

// leavesDaemon forks twice, into a new session, and ignores TERM there.
const leavesDaemon = `(setsid sh -c 'trap "" TERM; echo daemon $$; exec sleep 1000' &); echo pid $$; `

func TestWhatAServiceLeavesEndsWithThatService(t *testing.T) {
	t.Parallel()
	l := start(t, `
		service.a = { command = sh«`+leavesDaemon+`await go», optional = true, supervise.stop_timeout = "100ms" }
		service.b = { command = sh«`+leavesDaemon+`idle», supervise.stop_timeout = "100ms" }`)
	a, b := l.pid(`a \| daemon`), l.pid(`b \| daemon`)
	l.touch("go")
	l.expect("a: ended with status 0")
	if runs(a) || !runs(b) {
		t.Errorf("a's daemon runs: %t; b's: %t", runs(a), runs(b))
	}
	l.stops(0)
	if runs(b) {
		t.Error("b's daemon has outlived stepdown")
	}
}

func TestAKillOfStepdownTakesEveryProcessWithIt(t *testing.T) {
	t.Parallel()
	l := start(t, `
		command = sh«`+leavesDaemon+`idle»
		supervise = { restart = "always", stop_timeout = "never" }
		service.stopped.command = sh«`+leavesDaemon+`idle»
		job.j.command = sh«`+leavesDaemon+`idle»`)
	var all []int
	for _, name := range []string{"main", "j", "stopped"} {
		pid := l.pid(name + ` \| pid`)
		all = append(all, l.pid(name+` \| daemon`), pid, numberField(t, pid, "PPid"))
	}
	must(t, unix.Kill(all[len(all)-1], unix.SIGSTOP))
	must(t, unix.Kill(-l.cmd.Process.Pid, unix.SIGKILL))
	for _, pid := range all {
		l.await("the end of "+field(pid, "Name"), func() bool { return !runs(pid) })
	}
}

func TestAKilledSupervisorLeavesNothingAndHarmsNoOther(t *testing.T) {
	t.Parallel()
	l := start(t, `
		service.a = { command = sh«`+leavesDaemon+`idle», optional = true }
		service.b.command = sh«`+leavesDaemon+`idle»`)
	a, b := l.pid(`a \| daemon`), l.pid(`b \| daemon`)
	must(t, unix.Kill(numberField(t, l.pid(`a \| pid`), "PPid"), unix.SIGKILL))
	l.expect("a: its supervisor was killed by SIGKILL")
	if runs(a) || !runs(b) {
		t.Errorf("a's daemon runs: %t; b's: %t", runs(a), runs(b))
	}
}

func TestASignalToASupervisorDoesNotUpsetTheOrder(t *testing.T) {
	t.Parallel()
	l := start(t, `service.a.command = sh«trap 'echo USR1' USR1; echo pid $$; idle»`)
	pid := l.pid("pid")
	must(t, unix.Kill(numberField(t, pid, "PPid"), unix.SIGTERM))
	l.awaitHealthy()
	must(t, unix.Kill(pid, unix.SIGUSR1))
	l.expect("USR1")
	l.stops(0)
}
