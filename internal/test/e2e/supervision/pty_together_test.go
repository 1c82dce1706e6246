package supervision

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestOwnTerminalOverRestarts(t *testing.T) {
	c := newConsole(t).serve(`echo up; read line; echo "got $line."; stty -echo; exit 1`,
		"supervise = { restart = 'always', restart_limit = 2 }\nlimits.core = 0")
	for _, word := range []string{"one", "two"} {
		c.expect("up")
		c.press(word + "\n")
		c.expect(word + "\r\ngot " + word + `\.\r\nstepdown: the service exited with status 1[^\r]*\r\n`)
	}
	c.exits(1)
	c.hasItsModes()
	c.never("that it left")
}

func TestCtrlCBetweenRuns(t *testing.T) {
	c := newConsole(t).serve(`exit 1`, "supervise = { restart = 'always', restart_delay = '1h', restart_delay_max = '1h' }")
	c.expect("restarting")
	c.press("\x03")
	c.exits(1)
}

func TestOwnTerminalWithADaemon(t *testing.T) {
	c := newConsole(t).serve(`perl -e '$SIG{INT} = sub { exit 6 }; $| = 1; print "daemon\n"; sleep 300' & echo $! >pid`, "supervise.pid_file = 'WORK/pid'")
	c.expect("daemon")
	supervisor := c.self()
	eventually(t, "the daemon to be the only child", func() bool {
		return eachThread(t, supervisor, "children") == strings.TrimSpace(read(c.work+"/pid"))+" "
	})
	eventually(t, "the keys to come back", func() bool { return c.modesNow() == c.modes })
	c.press("\x03")
	c.exits(6)
}

func TestOutputSocketsAndInheritedFiles(t *testing.T) {
	c := newConsole(t).script(`$run 4>four 6>six; cat log four six`, `[ -S /dev/fd/3 ] && [ $LISTEN_PID = $$ ] && echo socket >&2; echo logged; echo 4 >&4; echo 6 >&6; for fd in 5 7 8 9; do [ -e /dev/fd/$fd ] && echo leaked; done`,
		"output.stdout = 'WORK/log'\n[[socket]]\nlisten = 'unix://WORK/socket'")
	c.expect(`^socket\r\nlogged\r\n4\r\n6\r\n`)
}

func TestOwnTerminalInASandbox(t *testing.T) {
	c := newConsole(t).serve(`echo a >/dev/stdout; echo b >/dev/tty; stty -F $(tty) size; ls /var; `+echoer, "[sandbox]")
	c.expect(`(?s)a\r\nb\r\n0 0\r\n.*Permission denied.*service`)
	c.echoes("word")
	c.press("\x03")
	c.exits(130)
}

func TestOwnTerminalInOtherStarts(t *testing.T) {
	emulator := "qemu-" + map[string]string{"amd64": "x86_64", "arm64": "aarch64"}[runtime.GOARCH] + "-static"
	for name, line := range map[string]string{
		"unprivileged":            "setpriv --reuid 65534 --regid 65534 --clear-groups $run",
		"no controlling terminal": "setsid -w $run",
		"no /dev/tty":             `unshare -m sh -ec "touch none; mount --bind none /dev/tty; exec $run"`,
		"where no guard can be":   "setpriv --bounding-set -sys_admin $run --allow-new-privileges",
		"emulated":                emulator + " $(command -v stepdown) ${run#stepdown}",
	} {
		t.Run(name, func(t *testing.T) {
			if name == "emulated" {
				testenv.NeedTool(t, emulator)
			}
			c := newConsole(t).script(line, `stat -c 'owner %u.' $(tty); `+echoer+"; exit 3", "")
			c.expect(`owner 65534\.`)
			c.awaitRaw()
			c.echoes("word")
			c.press("\x04")
			c.exits(3)
			c.hasItsModes()
		})
	}
}

func TestOwnTerminalInAContainer(t *testing.T) {
	runner, busybox := testenv.WithContainer(t), testenv.NeedTool(t, "busybox")
	c := newConsole(t)
	root := c.dir + "/root"
	must(t, os.MkdirAll(root+"/bin", 0o755))
	must(t, exec.Command("install", "-m", "755", busybox, stepdown(t), root+"/bin").Run())
	c.start(runner, "--tty", root, "/bin/stepdown", "--pty", "65534:65534", "/bin/busybox", "sh", "-c", `echo reopened >/dev/stdout && `+echoer)
	c.expect(`reopened\r+\nsupervisor`)
	c.echoes("word")
	c.press("\x1a")
	c.echoes("again")
	c.press("\x03")
	c.exits(130)
}

func TestOwnTerminalInThePlan(t *testing.T) {
	const line = "give the service a new session and a terminal of its own"
	for flags, want := range map[string]string{
		"--check":        line + ".*\n +start and supervise",
		"--check --json": `(?s)"supervised": true.*` + line,
		"-v":             "stepdown: " + line,
	} {
		t.Run(flags, func(t *testing.T) {
			c := newConsole(t).script("$run "+flags, "true", "")
			c.expect(want)
			c.exits(0)
		})
	}
	t.Run("traceable", func(t *testing.T) {
		newConsole(t).script("$run; :", "true", "supervise.traceable = true").expect("warning: traceable = true lets the service take")
	})
	t.Run("no devpts", func(t *testing.T) {
		c := newConsole(t).script(`unshare -m sh -ec "mount -t tmpfs none /dev/pts; exec $run"`, "true", "[[before]]\nscript = 'echo hooked'")
		c.expect("(?s)cannot make a terminal for the service.*mount devpts")
		c.exits(125)
		c.never("hooked")
	})
}

func TestReadinessAndSignals(t *testing.T) {
	notify := testenv.NeedTool(t, "systemd-notify")
	c := newConsole(t).serve(`trap 'echo told' USR1; `+notify+` --ready && echo up; await end`, "ready.timeout = '1h'")
	c.expect("up")
	must(t, c.cmd.Process.Signal(syscall.SIGUSR1))
	c.expect("told")
	c.touch("end")
	c.exits(0)
}

func TestWithoutATerminalThereIsNoSupervisor(t *testing.T) {
	testenv.NeedRoot(t)
	cmd := exec.Command("sh", "-c", `exec $0 -v --pty 65534:65534 sh -c "[ \$\$ = $$ ]"`, stepdown(t))
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), "there is no terminal here") {
		t.Errorf("%v\n%s", err, out)
	}
}

// gVisor has terminals of its own, of which script makes the caller's. It may refuse
// a subreaper.
func TestOwnTerminalUnderGVisor(t *testing.T) {
	const service = `echo reopened >$(tty); (trap 'echo leftover told; exit' TERM; echo leftover up; idle) & read line; echo "got $line."`
	runsc, script := testenv.NeedTool(t, "runsc"), testenv.NeedTool(t, "script")
	c := newConsole(t)
	c.start("unshare", "-mn", runsc, "--network=none", "--ignore-cgroups", "--root", c.dir+"/state", "do",
		script, "-qec", stepdown(t)+" --pty -f "+c.config(service, ""), "/dev/null")
	c.expect("(?s)reopened.*leftover up")
	c.echoes("word")
	c.expect("leftover told")
	c.exits(0)
}
