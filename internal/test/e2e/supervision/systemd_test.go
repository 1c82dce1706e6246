package supervision

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// TestSystemd257 has what needs a newer systemd.
func TestSystemd257(t *testing.T) {
	t.Parallel()
	if !insideTestbed() {
		enterTestbed(t, testenv.WithSystemd257(t))
		return
	}
	for name, test := range map[string]func(*testing.T){
		"ReloadWaitsAndCanFail":      reloadWaitsAndCanFail,
		"NotifyReloadIsSpoken":       notifyReloadIsSpoken,
		"NotifyReloadIsRelayed":      notifyReloadIsRelayed,
		"NotifyReloadDuringARestart": notifyReloadDuringARestart,
		"SuccessorByPidfd":           successorByPidfd,
		"SocketActivation":           socketActivation,
	} {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(t) })
	}
}

func TestSystemd(t *testing.T) {
	t.Parallel()
	if !insideTestbed() {
		enterTestbed(t, testenv.WithSystemd(t))
		return
	}
	for name, test := range map[string]func(*testing.T){
		"DependentWaitsForTheProbe": dependentWaitsForTheProbe,
		"NetworkProbes":             networkProbes,
		"NotifyIsRelayed":           notifyIsRelayed,
		"StrangerIsRefused":         strangerIsRefused,
		"StopLeavesInactive":        stopLeavesInactive,
		"FailingStart":              failingStart,
		"HealthFeedsTheWatchdog":    healthFeedsTheWatchdog,
		"ServiceFeedsTheWatchdog":   serviceFeedsTheWatchdog,
		"OwnRestartComesFirst":      ownRestartComesFirst,
		"SocketActivation":          socketActivation,
		"DescriptorStore":           descriptorStore,
		"NotifyThroughExec":         notifyThroughExec,
		"ReadyAtExec":               readyAtExec,
		"Credentials":               credentials,
		"AwkwardPaths":              awkwardPaths,
		"LeastCapabilities":         leastCapabilities,
		"SandboxedServiceIsHeard":   sandboxedServiceIsHeard,
		"ProvidedAccount":           providedAccount,
		"ReloadWaitsAndCanFail":     reloadWaitsAndCanFail,
		"JournalPriorities":         journalPriorities,
		"Template":                  template,
		"UnitsInTheDocs":            unitsInTheDocs,
	} {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(t) })
	}
}

func dependentWaitsForTheProbe(t *testing.T) {
	u := service(t, `systemd-notify --ready; echo service $$; idle`, "ready = { probe = 'file://WORK/ready', timeout = '1h' }")
	dependent := newUnit(t)
	dependent.file(".service", fmt.Sprintf("[Unit]\nRequires=%[1]s.service\nAfter=%[1]s.service\n[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=/bin/test -e %s/ready", u.name, u.work))
	dependent.do("start", "--no-block")
	pid := u.pid("service")
	u.is("ActiveState", "activating")
	dependent.is("ActiveState", "inactive")
	u.touch("ready")
	dependent.becomes("ActiveState", "active")
	u.is("MainPID", field(pid, "PPid"))
	if uids := field(number(t, u.show("MainPID")), "Uid"); uids != "65534 65534 65534 65534" {
		t.Errorf("the supervisor's uids are %s", uids)
	}
}

func networkProbes(t *testing.T) {
	for scheme, address := range map[string]string{"tcp": "127.0.0.1:8001", "http": "127.0.0.1:8002"} {
		u := service(t, "echo up; await go; exec actor listen "+address, "ready.probe = '"+scheme+"://"+address+"'")
		up(u)
		u.is("ActiveState", "activating")
		u.touch("go")
		u.becomes("ActiveState", "active")
		output(t, "bash", "-c", ": </dev/tcp/"+strings.Replace(address, ":", "/", 1))
	}
}

// systemd-notify fails if its barrier is not answered.
func notifyIsRelayed(t *testing.T) {
	u := service(t, `tell() { systemd-notify "$@" || echo unanswered; }
		trap 'tell RELOADING=1; await reloaded; tell --ready --status=again' HUP
		tell --ready --status=first --pid=$$ ERRNO=5; echo service $$; idle`, "[supervise]\n[ready]").do("start")
	u.is("MainPID", field(u.pid("service"), "PPid"))
	u.is("StatusText", "first")
	u.is("StatusErrno", "5")
	u.do("reload", "--no-block")
	u.becomes("ActiveState", "reloading")
	u.touch("reloaded")
	u.becomes("StatusText", "again")
	u.becomes("ActiveState", "active")
	u.stopsCleanly()
	u.never("unanswered")
}

func strangerIsRefused(t *testing.T) {
	u := service(t, `echo socket $NOTIFY_SOCKET; await go; systemd-notify ERRNO=7; idle`, "[supervise]\n[ready]\ntimeout = '1h'").do("start", "--no-block")
	output(t, "env", "NOTIFY_SOCKET="+u.expect(`socket (\S+)\n`), "stepdown", user, "systemd-notify", "--ready", "--status=stranger")
	u.touch("go")
	u.becomes("StatusErrno", "7")
	u.is("ActiveState", "activating")
	u.is("StatusText", "")
}

func stopLeavesInactive(t *testing.T) {
	for _, rest := range []string{"[supervise]", "supervise.stop_signal = 'USR1'", "ready.probe = 'file://WORK'"} {
		u := service(t, `setsid sleep 300 & echo daemon $!; idle`, rest).do("start")
		daemon := u.pid("daemon")
		u.stopsCleanly()
		if !hasEnded(daemon) {
			t.Error("the daemon is still there")
		}
	}
	// Without a notify socket, and between two runs.
	u := service(t, `exit 1`, "supervise = { restart = 'always', restart_delay = '1h' }", "NotifyAccess=none").do("start")
	u.expect("restarting")
	u.stopsCleanly()
}

func failingStart(t *testing.T) {
	const never = "supervise.restart = 'always'\nready.probe = 'file://WORK/never'\n"
	for _, c := range []struct{ script, rest, status, errno, text string }{
		{"exit 3", never, "3", "22", "exited with status 3 before it was ready"},
		{"exit 0", never, "125", "22", "exited with status 0 before it was ready"},
		{"idle", never + "ready.timeout = '300ms'", "143", "", "not ready in 300ms: the probe file://"},
		{"idle", "[ready]\n[env]\nsecrets.A = '/no/such/secret'", "125", "2", "cannot read the secret A"},
		{"idle", "groups = ['no-such-group']\n[ready]", "125", "22", "no-such-group"},
	} {
		u := service(t, c.script, c.rest)
		u.failsToStart()
		u.is("ExecMainStatus", c.status)
		if c.errno != "" {
			u.is("StatusErrno", c.errno)
		}
		if got := u.show("StatusText"); !strings.Contains(got, c.text) {
			t.Errorf("the status is %q, want %q", got, c.text)
		}
	}
}

func (u *unit) isFed(times int) {
	for range times {
		last := u.show("WatchdogTimestampMonotonic")
		eventually(u.t, "a WATCHDOG=1", func() bool { return u.show("WatchdogTimestampMonotonic") != last })
	}
	u.is("ActiveState", "active")
}

// The interval alone would starve the watchdog, and the service's own pings must
// not keep it fed.
func healthFeedsTheWatchdog(t *testing.T) {
	u := service(t, `echo service $$; while :; do actor notify WATCHDOG=1; sleep 1; done`,
		"limits.core = 0\nhealth = { probe = 'file://WORK/well', interval = '1h', failures = 1000 }", "WatchdogSec=12")
	u.touch("well")
	u.do("start").isFed(2)
	u.remove("well")
	service := u.pid("service")
	eventually(t, "the watchdog", func() bool { return hasEnded(service) }) // asking systemd is costly
	u.becomes("Result", "watchdog")
}

func serviceFeedsTheWatchdog(t *testing.T) {
	u := service(t, `echo service $$ watched $WATCHDOG_PID $WATCHDOG_USEC; while :; do systemd-notify WATCHDOG=1; sleep 0.1; done`, "[supervise]", "WatchdogSec=1000").do("start")
	u.expect(fmt.Sprintf("watched %d 1000000000\n", u.pid("service")))
	u.isFed(2)
}

func ownRestartComesFirst(t *testing.T) {
	u := service(t, `: >well; systemd-notify --ready; echo up; idle`, "supervise.restart = 'on-failure'\n[ready]\n[health]\nprobe = 'file://WORK/well'\ninterval = '50ms'").do("start")
	supervisor := u.show("MainPID")
	u.remove("well")
	u.expect("(?s)unhealthy.*up")
	u.isFed(1)
	u.is("MainPID", supervisor)
	u.is("StatusText", "")
}

func socketActivation(t *testing.T) {
	for _, rest := range []string{"", "supervise = { restart = 'always', restart_limit = 0 }"} {
		u := service(t, `exec actor answer`, rest)
		u.file(".socket", "[Socket]\nFileDescriptorName=web\nListenStream="+u.dir+"/s")
		output(t, "systemctl", "start", u.name+".socket")
		for range 3 {
			if got := ask(t, "unix", u.dir+"/s"); got != "uid 65534, socket web, own true" {
				t.Errorf("the answer is %q", got)
			}
		}
	}
}

func descriptorStore(t *testing.T) {
	// The first run fails on purpose. If systemd saw that first, the start would fail too.
	u := service(t, `await go; exec actor store`, "[supervise]", "FileDescriptorStoreMax=1", "Restart=on-failure").do("start")
	u.touch("go")
	u.expect("state holds a memory")
}

func notifyThroughExec(t *testing.T) {
	u := service(t, `trap 'echo reloaded' HUP; echo service $$; await go; systemd-notify --ready; idle`, "[ready]", "NotifyAccess=all").do("start", "--no-block")
	u.is("MainPID", fmt.Sprint(u.pid("service")))
	u.is("ActiveState", "activating")
	u.touch("go")
	u.becomes("ActiveState", "active")
	u.do("reload").expect("reloaded")
	u.stopsCleanly()

	// With NotifyAccess=main, only a program that has the launcher's PID is heard.
	service(t, `exec actor notify READY=1`, "[ready]", "RemainAfterExit=yes").do("start").is("ActiveState", "active")
}

func readyAtExec(t *testing.T) {
	for _, rest := range []string{"", "\n[supervise]"} {
		service(t, "idle", "ready.probe = 'exec'"+rest).do("start").stopsCleanly()

		u := newUnit(t)
		u.install(write(t, u.dir+"/a.toml", "user = 65534\ngroup = 65534\ncommand = ['/no/such/program']\nready.probe = 'exec'"+rest)).failsToStart()
		u.is("ExecMainStatus", "127")
		u.is("StatusErrno", "2")
		u.is("StatusText", `cannot run "/no/such/program": no such file or directory`)
	}
}

func credentials(t *testing.T) {
	must(t, os.WriteFile("/etc/credstore/db", []byte("hunter2\n"), 0o600))
	const secret = "env.secrets.DB = '${CREDENTIALS_DIRECTORY}/db'\n"
	// Without User=, only root can read the file.
	service(t, `echo "uid $(id -u) has $DB"; cat $CREDENTIALS_DIRECTORY/db; idle`, secret, "User=", "Group=").do("start").expect("(?s)uid 65534 has hunter2\n.*Permission denied")

	// With it, systemd gives the directories to the user, also when it runs ExecReload=.
	u := service(t, `use() { cat $CREDENTIALS_DIRECTORY/db && : >${RUNTIME_DIRECTORY}/$1 && : >${STATE_DIRECTORY}/$1 && echo "$1: uid $(id -u) has $DB"; }
		trap 'use reload' HUP; use start; idle`, secret+"[supervise]").do("start")
	u.expect("hunter2\nstart: uid 65534 has hunter2")
	u.do("reload").expect("reload: uid 65534 has hunter2")
	u.stopsCleanly()
}

func awkwardPaths(t *testing.T) {
	u := newUnit(t)
	bin := u.dir + "/100%n $HOME ${HOME}"
	must(t, os.Mkdir(bin, 0o755))
	output(t, "cp", "/usr/bin/stepdown", "/usr/bin/stepdownctl", bin)
	config := bin + "/%i $$ ${PATH} \n ; \"it's\" é\\"
	must(t, os.Rename(u.config("echo up; idle", "limits.core = 0\nready.probe = 'exec'\n[supervise]"), config))
	u.file(".service", output(t, bin+"/stepdownctl", "unit", "-f", config))
	if out := output(t, "systemd-analyze", "verify", "/etc/systemd/system/"+u.name+".service"); out != "" {
		t.Error(out)
	}
	if program, err := os.Readlink("/proc/" + u.do("start").show("MainPID") + "/exe"); program != bin+"/stepdown" {
		t.Errorf("it runs %q, %v", program, err)
	}
}

// Each capability in the set is there because a start fails without it.
func leastCapabilities(t *testing.T) {
	u := newUnit(t)
	config := u.config("[ -g data ] && grep CapEff /proc/self/status", `capabilities = ['net_raw']
		limit_bounding_set = true
		directory = [{ path = 'WORK/data', mode = '2750', recursive = true }, { path = 'WORK/data/new' }]
		socket = [{ listen = 'tcp://127.0.0.1:81' }, { listen = 'unix://WORK/data/s' }]
		output.stderr = 'WORK/data/log'
		before = [{ command = ['true'] }]`)
	caps := strings.Fields(regexp.MustCompile(`CapabilityBoundingSet=(.*)`).FindStringSubmatch(output(t, "stepdownctl", "unit", "-f", config))[1])
	for _, without := range append(caps, "") {
		must(t, os.RemoveAll(u.work+"/data"))
		output(t, "install", "-d", "-o", "4321", "-g", "4321", "-m", "700", u.work+"/data")
		attempt := newUnit(t)
		if without == "" {
			attempt.install(config, "Type=oneshot").do("start").expect("CapEff:\t0+2000\n")
		} else if attempt.install(config, "Type=oneshot", "CapabilityBoundingSet=~"+without).ctl("start") == nil {
			t.Errorf("it starts without %s", without)
		}
	}
}

func sandboxedServiceIsHeard(t *testing.T) {
	service(t, `exec actor daemon`, "[supervise]\n[ready]\n[sandbox]\nexecute = ['/usr/bin']").do("start").is("StatusText", "first")
}

// The bounding set that is written for provide_account is enough for it.
func providedAccount(t *testing.T) {
	u := newUnit(t)
	u.install(write(t, u.dir+"/a.toml", "user = 47311\ngroup = 47311\nprovide_account = true\ncommand = ['grep', '-c', ':47311:47311:', '/etc/passwd']"), "Type=oneshot")
	u.do("start").expect("^1\n")
}

func template(t *testing.T) {
	u := newUnit(t)
	u.name = "stepdown@my-app"
	output(t, "cp", u.config(`trap 'echo reloaded' HUP; echo "uid $(id -u)"; idle`, "output.stdout = 'WORK/log'\n[supervise]"), "/etc/stepdown/my-app.toml")
	must(t, os.Symlink("work/log", u.dir+"/output"))
	if out := output(t, "systemd-analyze", "verify", "--man=no", u.name+".service"); out != "" {
		t.Error(out)
	}
	u.do("start").expect("uid 65534")
	u.do("reload").expect("reloaded")
	u.stopsCleanly()

	u.name = "stepdown@missing"
	_ = u.ctl("start") // Type=exec may have been satisfied already
	u.becomes("ActiveState", "failed")
	u.is("StatusErrno", "2")
}

func unitsInTheDocs(t *testing.T) {
	page, dir := read("systemd.md"), newScene(t).dir
	blocks := regexp.MustCompile("(?s)```ini\n(.*?)```").FindAllStringSubmatch(page, -1)
	if len(blocks) == 0 {
		t.Fatal("the page has no units")
	}
	for _, block := range blocks {
		text, file := block[1], dir+"/app.service"
		if strings.Contains(text, "[Socket]") {
			file = dir + "/app.socket"
		} else if !strings.Contains(text, "ExecStart=") { // a drop-in
			text = read("/etc/systemd/system/stepdown@.service") + text
		}
		if out, err := exec.Command("systemd-analyze", "verify", "--man=no", write(t, file, text)).CombinedOutput(); err != nil || len(out) > 0 {
			t.Errorf("%v: %s\n%s", err, out, text)
		}
	}
	// The page opens with a config and the unit that is written for it.
	config := write(t, "/etc/stepdown/app.toml", regexp.MustCompile("(?s)```toml\n(.*?)```").FindStringSubmatch(page)[1])
	if got := output(t, "stepdownctl", "unit", "-f", config) + "\n"; got != blocks[0][1] {
		t.Errorf("the page's first unit should be\n%s", got)
	}
}

func journalPriorities(t *testing.T) {
	u := service(t, "echo plain >&2; exit 1", "supervise = { restart = 'always', restart_limit = 2 }", "StandardOutput=journal", "Restart=no")
	u.do("start", "--no-block")
	for priority, text := range map[string]string{"3": "giving up", "4": "restarting in", "6": "plain"} {
		eventually(t, text+" with priority "+priority, func() bool {
			return strings.Contains(output(t, "journalctl", "--quiet", "--output=cat", "PRIORITY="+priority), text)
		})
	}
}

// The plain unit shows that this systemd has the feature.
func successorByPidfd(t *testing.T) {
	const heir = `exec actor heir /bin/sh -c 'trap "exit 4" HUP; echo heir $$; while :; do sleep 0.05; done'`
	plain := newUnit(t)
	plain.file(".service", "[Service]\nType=notify\nStandardOutput=append:"+plain.dir+"/output\nExecStart=/bin/sh "+write(t, plain.dir+"/script", heir))
	for _, u := range []*unit{plain, service(t, heir, "[supervise]\n[ready]")} {
		u.do("start").pid("heir")
		u.is("ActiveState", "active")
		u.do("kill", "--kill-whom=main", "--signal=HUP").becomes("ExecMainStatus", "4")
	}
}
