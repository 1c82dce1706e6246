package supervision

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// The command takes the service out of readiness, or fails if the file bad exists.
const (
	reloadable    = `: >ready; echo service $$; exec sleep 300`
	reloadCommand = `ready = { probe = 'file://WORK/ready', timeout = '1h' }
		reload.command = ['sh', '-c', 'if [ -e bad ]; then echo line 3 is wrong; exit 7; fi; rm ready; echo $MAINPID >reloaded']`
	reloadFailure = `the reload failed: the command "sh": it exited with status 7`
)

// reloadWaits checks that reload returns only once the service is ready again.
func (s *scene) reloadWaits(reload func() error, meanwhile func()) {
	s.t.Helper()
	outcome := make(chan error, 1)
	go func() { outcome <- reload() }()
	s.await("reloaded")
	meanwhile()
	if len(outcome) > 0 {
		s.t.Fatalf("it has returned before the service was ready: %v", <-outcome)
	}
	s.remove("reloaded")
	s.touch("ready")
	eventually(s.t, "the reload's end", func() bool { return len(outcome) > 0 })
	must(s.t, <-outcome)
}

func TestReloadTellsItsOutcome(t *testing.T) {
	t.Parallel()
	r := supervise(t, reloadable, reloadCommand)
	service := r.pid("service")
	reload := func(launcher ...string) error {
		args := append(launcher, stepdown(t), "--reload", fmt.Sprint(r.self()))
		if out, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
		return nil
	}
	r.reloadWaits(func() error { return reload() }, func() {
		eventually(t, "MAINPID", func() bool { return read(r.work+"/reloaded") == fmt.Sprintln(service) })
	})

	r.touch("bad")
	for launcher, want := range map[string]string{"65534:65534": reloadFailure, "47399:47399": "operation not permitted"} {
		if err := reload(stepdown(t), launcher); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("as %s: %v, want %s", launcher, err, want)
		}
	}
	r.expect("line 3 is wrong\nstepdown: " + reloadFailure)
	if hasEnded(service) {
		t.Error("the service has ended")
	}
}

func TestReloadSendsNoHUPToAProcessThatWouldNotAnswer(t *testing.T) {
	t.Parallel()
	r := supervise(t, "echo up; exec sleep 300", "")
	r.expect("up")
	asker := launch(t, stepdown(t), "--reload", fmt.Sprint(r.self()))
	asker.exits(125)
	asker.expect("is not a stepdown with a .reload. table")
	r.signal(unix.SIGTERM)
	r.exits(143)
}

func TestAnotherUserNeitherHearsNorHoldsUpAReload(t *testing.T) {
	t.Parallel()
	const listens = `import os, socket, sys
held = []
for _ in range(200): # more than the backlog
    s = socket.socket(socket.AF_UNIX); held.append(s)
    s.connect("\0stepdown-reload-%d-%s" % (os.stat("/proc/self/ns/pid").st_ino, sys.argv[1]))
print("connected", flush=True)
print("answer [%s]" % s.recv(100).decode())`
	r := supervise(t, "echo up; exec sleep 300", "reload.command = ['true']")
	r.expect("up")
	for id, want := range map[string]string{user: "ok", "47399:47399": ""} {
		listener := launch(t, stepdown(t), id, testenv.NeedTool(t, "/usr/bin/python3"), "-c", listens, fmt.Sprint(r.self()))
		listener.expect("connected")
		launch(t, stepdown(t), "--reload", fmt.Sprint(r.self())).exits(0)
		if got := listener.expect(`answer \[(.*)\]`); got != want {
			t.Errorf("%s has heard %q", id, got)
		}
	}
}

func TestReloadInAContainer(t *testing.T) {
	t.Parallel()
	r := contained(t, nil, "", `trap 'echo reloaded; stepdown --reload 1 && echo answered' USR2; trap 'echo USR1' USR1; echo up; idle`, "reload.signal = 'USR1'")
	r.expect("up")
	r.signal(unix.SIGHUP)
	r.expect("USR1")
	r.signal(unix.SIGUSR2)
	r.expect("answered")
}

// The rest run beside systemd.

func reloadWaitsAndCanFail(t *testing.T) {
	u := service(t, reloadable, reloadCommand).do("start")
	service := u.pid("service")
	reload := func() error { return u.ctl("reload") }
	u.reloadWaits(reload, func() { u.is("ActiveState", "reloading") })

	u.touch("bad")
	if reload() == nil {
		t.Error("systemctl reload has succeeded")
	}
	u.becomes("StatusText", reloadFailure)
	u.becomes("ActiveState", "active")

	u.remove("bad")
	u.reloadWaits(reload, func() {})
	u.becomes("StatusText", "")
	if hasEnded(service) {
		t.Error("the service has ended")
	}
	u.stopsCleanly()
}

const notifyReload = "Type=notify-reload\nExecReload=\nTimeoutStartSec=100"

func notifyReloadIsSpoken(t *testing.T) {
	u := service(t, reloadable, reloadCommand, notifyReload).do("start")
	u.reloadWaits(func() error { return u.ctl("reload") }, func() { u.becomes("SubState", "reload-notify") })
	u.touch("bad")
	u.do("reload").is("StatusText", reloadFailure)
	u.stopsCleanly()
}

// The service gives no time.
func notifyReloadIsRelayed(t *testing.T) {
	u := service(t, `trap 'actor tell RELOADING=1; rm ready; : >reloaded; await ready; actor tell READY=1' HUP; : >ready; actor tell READY=1; idle`,
		"[supervise]\n[ready]", notifyReload).do("start")
	u.reloadWaits(func() error { return u.ctl("reload") }, func() { u.becomes("SubState", "reload-notify") })
}

func notifyReloadDuringARestart(t *testing.T) {
	u := service(t, `echo service $$; [ -e ran ] && await go; : >ran
		trap 'actor tell RELOADING=1; echo reloaded; actor tell READY=1' HUP; actor tell READY=1; idle`,
		"supervise.restart = 'on-failure'\n[ready]", notifyReload).do("start")
	must(t, unix.Kill(u.pid("service"), unix.SIGKILL))
	second := u.pid("service")
	u.do("reload", "--no-block").becomes("SubState", "reload-signal")
	u.touch("go")
	u.expect("reloaded")
	u.becomes("SubState", "running")
	u.is("ReloadResult", "success")
	if hasEnded(second) {
		t.Error("the reload has killed the starting service")
	}
}
