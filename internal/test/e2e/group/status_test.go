package group

import (
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

const sleeper = "service.a.command = ['sleep', '1000']\n"

func asUID(uid uint32, cmd *exec.Cmd) *exec.Cmd {
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: uid, Gid: uid}
	return cmd
}

func TestStatusFollowsHealth(t *testing.T) {
	t.Parallel()
	l := configure(t, sleeper+`service.a.health = { probe = "file://WORK/well", interval = "20ms", failures = 100000 }`)
	gives(t, l.command("--status"), 1, "not running")
	l.touch("well")
	l.start(l.command()).awaitHealthy()
	must(t, os.Remove(l.work+"/well"))
	l.awaitStatus("a miss", func(r report, healthy bool) bool { return !healthy && r.Services[0].State == "unhealthy" })
	l.touch("well")
	l.awaitHealthy()

	relative := l.command("--status")
	relative.Dir, relative.Args[3] = l.dir, "./config.toml"
	gives(t, relative, 0, `^SERVICE +STATE +PID +RESTARTS\na +running +\d+ +0\n\z`)
}

func TestStatusIsForRootAndTheServicesUser(t *testing.T) {
	t.Parallel()
	l := start(t, sleeper)
	l.awaitHealthy()
	gives(t, asUID(65534, l.command("--status")), 0, "running")
	gives(t, asUID(4321, l.command("--status")), 1, "only root and uid 65534 may ask")
}

// Any client believes a launch that is root, so here it is the launch that refuses.
func TestALaunchTellsNoOtherUser(t *testing.T) {
	t.Parallel()
	l := configure(t, sleeper)
	must(t, os.WriteFile(l.config, []byte("user = 0\ngroup = 0\n"+sleeper), 0o644))
	l.start(l.command()).awaitHealthy()
	gives(t, asUID(4321, l.command("--status")), 1, "will not tell uid 4321")
}

// Containers of one pod share their abstract sockets.
func TestEachPIDNamespaceHasItsOwnStatus(t *testing.T) {
	t.Parallel()
	l := start(t, sleeper)
	l.awaitHealthy()
	gives(t, exec.Command("unshare", "--pid", "--fork", "--mount-proc", stepdown(t), "--status", "-f", l.config), 1, "not running here")
}

func TestStatusUnderGVisor(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l := configure(t, `command = sh«until `+stepdown(t)+` --status -f DIR/config.toml; do sleep 0.1; done»
		job.a = { command = ["true"], schedule = "@daily" }`)
	gives(t, exec.Command("timeout", slices.Concat([]string{"60"}, testenv.GVisor(t), l.command().Args)...), 0, `^main \| main +running`)
}

func TestStatusDoesNotBelieveAnotherUsersLaunch(t *testing.T) {
	t.Parallel()
	l := configure(t, "if_unprivileged = 'continue'\n"+sleeper)
	l.start(asUID(4321, l.command()))
	l.await("its own user's answer", func() bool {
		_, status := run(t, asUID(4321, l.command("--status")))
		return status == 0
	})
	gives(t, l.command("--status"), 1, "uid 4321")

	// The real launch finds the name taken, and goes on.
	l.start(l.command())
	l.expect("warning: --status will not report on this launch: .*taken")
	l.stops(0)
}

func TestStatusGivesUpOnALaunchThatDoesNotAnswer(t *testing.T) {
	t.Parallel()
	l := start(t, sleeper)
	l.awaitHealthy()
	l.signal(unix.SIGSTOP)
	l.await("the stop", func() bool { return field(l.cmd.Process.Pid, "State")[0] == 'T' })
	gives(t, l.command("--status"), 1, "no answer in 2s")
}

func TestStatusReadsNoSecret(t *testing.T) {
	t.Parallel()
	l := configure(t, "env.files = ['DIR/env']\n"+sleeper)
	must(t, os.WriteFile(l.dir+"/env", []byte("A=b\n"), 0o600))
	l.start(l.command()).awaitHealthy()
	must(t, os.Remove(l.dir+"/env"))
	gives(t, l.command("--status"), 0, "running")
}

func TestStatusCanBeTurnedOff(t *testing.T) {
	t.Parallel()
	l := start(t, "supervise.status = false\nservice.a.command = sh«echo up; idle»")
	l.expect("up")
	gives(t, l.command("--status"), 1, "status = true")
}
