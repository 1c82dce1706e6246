package group

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
)

func TestStartsInOrderAndStopsInReverse(t *testing.T) {
	t.Parallel()
	l := start(t, `
		command = sh«trap 'echo stop main >>events; exit 3' TERM; echo start main >>events; touch main; idle»
		after = ["migrate", "skipped"]
		ready.probe = "file://WORK/main"
		before = [{ command = sh«echo hook >>events» }]
		[service.db]
		command = sh«trap 'echo stop db >>events; exit 4' TERM; echo up; await go; echo start db >>events; touch db; idle»
		ready.probe = "file://WORK/db"
		[service.skipped]
		command = sh«echo skipped >>events»
		if = "${UNSET:-}"
		[job.migrate]
		command = sh«echo migrate >>events»
		after = ["db"]
		[job.long]
		command = sh«trap 'echo stop job >>events; exit' TERM; echo start job >>events; echo up; idle»
		after = ["main"]`)
	l.expect(`^db \| up`)
	gives(t, l.command("--status"), 1, `^main +waiting +- +0$`, `^db +starting +\d+ +0$`)
	l.touch("go")
	l.expect(`^long \| up`)
	l.signal(unix.SIGINT)
	l.exits(3)
	want := "hook\nstart db\nmigrate\nstart main\nstart job\nstop job\nstop main\nstop db\n"
	if got := read(l.work + "/events"); got != want {
		t.Errorf("the events were\n%swant\n%s", got, want)
	}
}

func TestARequiredServiceEndsAllAndAnOptionalOneNothing(t *testing.T) {
	t.Parallel()
	l := start(t, `
		command = sh«echo pid $$; idle»
		service.extra = { command = sh«exit 9», optional = true }
		service.php.command = sh«await go; exit 7»`)
	main := l.pid("pid")
	l.expect("^stepdown: .*extra: ended with status 9; it is optional")
	l.awaitHealthy()
	l.touch("go")
	l.exits(7)
	l.expect("^stepdown: .*php: ended with status 7; stopping the others")
	if runs(main) {
		t.Error("main still runs")
	}
}

func TestWhatEndsWithoutBeingReadyFailsThoseThatWait(t *testing.T) {
	t.Parallel()
	for _, need := range []string{
		`job.need.command = sh«exit 5»`,
		`service.need = { command = sh«exit 5», optional = true, ready.probe = "file://WORK/never" }`,
	} {
		l := start(t, "command = sh«echo ran»\nafter = ['need']\n"+need)
		l.exits(5)
		l.expect("main: not started, because it waits for need")
		l.never("ran")
	}
}

func TestARestartRestartsNoOther(t *testing.T) {
	t.Parallel()
	l := start(t, `
		service.a = { command = ["sleep", "1000"], supervise = { restart = "always", restart_delay = "1ms" } }
		service.b = { command = ["sleep", "1000"], after = ["a"] }`)
	before := l.awaitHealthy()
	must(t, unix.Kill(before.Services[0].PID, unix.SIGKILL))
	after := l.awaitStatus("a restart", func(r report, healthy bool) bool { return healthy && r.Services[0].Restarts == 1 })
	if after.Services[1] != before.Services[1] {
		t.Errorf("b went from %v to %v", before.Services[1], after.Services[1])
	}
	l.expect("^stepdown: .*a: the service was killed by SIGKILL; restarting")
	l.signal(unix.SIGQUIT)
	l.exits(0)
}

func TestEachHasItsOwnStopTimeout(t *testing.T) {
	t.Parallel()
	l := start(t, `
		service.deaf = { command = sh«trap '' TERM; echo up; idle», supervise.stop_timeout = "100ms", after = ["slow"] }
		service.slow = { command = sh«trap 'echo told; await go; echo done; exit' TERM; echo up; idle», supervise.stop_timeout = "1h" }`)
	l.expect(`deaf \| up`)
	l.expect(`slow \| up`)
	l.signal(unix.SIGTERM)
	l.expect(`slow \| told`)
	l.touch("go")
	l.exits(137)
	l.expect(`slow \| done`)
}

func TestSignalsGoToMainAndHUPReloads(t *testing.T) {
	t.Parallel()
	const listener = `sh«for s in HUP USR1 USR2; do trap "echo $s" $s; done; echo up; idle»`
	for reload, hup := range map[string]string{"": `main \| HUP`, `service.php.reload.signal = "USR2"`: `php \| USR2`} {
		l := start(t, "command = "+listener+"\nservice.php.command = "+listener+"\n"+reload)
		l.expect(`main \| up`)
		l.expect(`php \| up`)
		l.awaitHealthy()
		l.signal(unix.SIGHUP)
		l.signal(unix.SIGUSR1)
		l.expect(hup)
		l.expect(`main \| USR1`)
		l.stops(143)
		if lines := strings.Count(l.output(), " | "); lines != 4 {
			t.Errorf("there are %d lines, want 4", lines)
		}
	}
}

func TestWhatIsInheritedAndWhatIsMainsAlone(t *testing.T) {
	t.Parallel()
	const show = `sh«echo "$0 $(pwd) $(umask) $(nice) $(ulimit -n) $A $B $(cat) $LISTEN_FDS."; idle»`
	l := configure(t, `
		command = `+show+`
		umask = "027"
		nice = 3
		limits.nofile = 500
		env.set = { A = "a", B = "b" }
		socket = [{ listen = "unix://DIR/socket" }]
		service.heir.command = `+show+`
		[service.own]
		command = `+show+`
		workdir = "/"
		umask = "077"
		nice = 7
		limits.nofile = 400
		env = { set.A = "mine", unset = ["B*"] }
		[service.words]
		command = ["/bin/sh", "-c", 'printf "<%s>" "$@"; echo; exec sleep 1000', "-", { words = "OPTS" }]
		env.set.OPTS = "one 'two three'"`)
	cmd := l.command()
	cmd.Stdin = strings.NewReader("input")
	l.start(cmd)
	l.expect(`^main \| /bin/sh ` + l.work + ` 0027 3 500 a b input 1\.`)
	l.expect(`^heir \| /bin/sh ` + l.work + ` 0027 3 500 a b  \.`)
	l.expect(`^own \| /bin/sh / 0077 7 400 mine   \.`)
	l.expect(`^words \| <one><two three>$`)
	for _, s := range l.awaitHealthy().Services {
		target, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/3", s.PID))
		if strings.HasPrefix(target, "socket:") != (s.Name == "main") {
			t.Errorf("descriptor 3 of %s is %q", s.Name, target)
		}
		for _, pid := range []int{s.PID, numberField(t, s.PID, "PPid"), l.cmd.Process.Pid} {
			if uids := field(pid, "Uid"); uids != "65534 65534 65534 65534" {
				t.Errorf("a process of %s has the uids %s", s.Name, uids)
			}
		}
	}
}

// The usual image has three to five.
func TestManyServices(t *testing.T) {
	const count = 60
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, "service.s%d = { command = sh«echo up; exec sleep 1000», after = [%q] }\n", i+1, fmt.Sprint("s", i/4))
	}
	l := start(t, text.String()+"job.s0.command = ['true']")
	services := l.awaitHealthy().Services
	l.await("a line from each", func() bool { return strings.Count(l.output(), " | up\n") == count })
	l.stops(0)
	for _, s := range services {
		if runs(s.PID) {
			t.Errorf("%s still runs", s.Name)
		}
	}

	for i := count; i <= config.MaxMembers; i++ {
		fmt.Fprintf(&text, "job.j%d.command = ['true']\n", i)
	}
	gives(t, configure(t, text.String()).command(), 125, `config.toml:\d+: .*limit of 256`)
}
