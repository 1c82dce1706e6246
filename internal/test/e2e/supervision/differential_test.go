package supervision

import (
	"bufio"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// A scenario is run once as a plain unit and once under the supervisor.
type scenario struct {
	script string   // the service
	lines  []string // of both units
	config string   // further keys, for the supervisor
	plain  []string // further lines that do the same for the plain unit
	// wrapper is a bash script that runs "$@", as the service's user.
	wrapper string
	// restarts has systemd restart the plain unit, and the supervisor the other.
	restarts bool
	play     func(*unit)
	want     string // ActiveState, Result and NRestarts at the end
	// Where the two differ: the supervisor's outcome, and the words of systemd.md
	// that give the reason.
	supervised, reason string
}

const (
	stopped   = "inactive success 0"
	active    = "active success 0"
	restarted = "active success 1"
	notifies  = "Type=notify\nNotifyAccess=all"
)

func TestSystemdSeesNoDifference(t *testing.T) {
	t.Parallel()
	if !insideTestbed() {
		testenv.NeedTool(t, "ruby")
		if exec.Command("ruby", "-rsd_notify", "-e", "").Run() != nil {
			testenv.Skip(t, "ruby-sd-notify")
		}
		enterTestbed(t, testenv.WithSystemd(t))
		return
	}
	for _, group := range []map[string]scenario{endings(), stops(), protocols(), surroundings(), hardenings()} {
		for name, s := range group {
			t.Run(name+"/plain", func(t *testing.T) { t.Parallel(); s.run(t, false) })
			t.Run(name+"/supervised", func(t *testing.T) { t.Parallel(); s.run(t, true) })
		}
	}
}

func (s scenario) run(t *testing.T, supervised bool) {
	u, want := newUnit(t), s.want
	// A limit of one byte stops a core dump even where cores go to a pipe.
	lines := []string{"[Service]", "Type=exec", "NotifyAccess=main", "KillMode=mixed", "RestartSec=0", "LimitCORE=1",
		"StandardOutput=append:" + u.dir + "/output", `ExecReload=+/bin/sh -c "kill -HUP ${MAINPID}"`}
	start := "ExecStart="
	if s.wrapper != "" {
		start = "User=65534\nGroup=65534\nExecStart=/bin/bash " + write(t, u.dir+"/wrapper", s.wrapper) + " "
	}
	if s.restarts {
		s.config, s.plain = "supervise.restart = 'on-failure'\n"+s.config, []string{"Restart=on-failure"}
	}
	if supervised {
		lines = append(lines, start+"/usr/bin/stepdown --init -f "+u.config(s.script, s.config))
	} else {
		lines = append(lines, "User=65534", "Group=65534", "WorkingDirectory=WORK", start+"/bin/sh "+write(t, u.dir+"/script", prelude+s.script))
		lines = append(lines, s.plain...)
	}
	u.file(".service", strings.NewReplacer("WORK", u.work, "SCENE", u.dir).Replace(strings.Join(append(lines, s.lines...), "\n")))
	if supervised && s.restarts {
		want = active
	}
	if supervised && s.supervised != "" {
		want = s.supervised
		if s.reason == "" || !strings.Contains(read("systemd.md"), s.reason) {
			t.Errorf("systemd.md does not say %q", s.reason)
		}
	}
	s.play(u)
	var got string
	defer func() { t.Logf("the outcome is %q", got) }()
	eventually(t, want, func() bool { got = u.outcome(); return got == want })
}

func (u *unit) outcome() string {
	properties := map[string]string{}
	for line := range strings.SplitSeq(output(u.t, "systemctl", "show", "--property=ActiveState,Result,NRestarts", u.name), "\n") {
		name, value, _ := strings.Cut(line, "=")
		properties[name] = value
	}
	return properties["ActiveState"] + " " + properties["Result"] + " " + properties["NRestarts"]
}

// up starts a service that says so, without waiting for it to be ready.
func up(u *unit) { u.do("start", "--no-block").expect("up\n") }

func upAndStop(u *unit) { up(u); u.do("stop") }

func endings() map[string]scenario {
	all := map[string]scenario{
		"Exit0":            {script: "echo up", play: up, want: stopped},
		"Exit3":            {script: "echo up; exit 3", play: up, want: "failed exit-code 0"},
		"Exit139":          {script: "echo up; exit 139", lines: []string{"Restart=on-abnormal"}, play: up, want: "failed exit-code 0"},
		"SuccessSignal":    {script: "echo up; kill -USR1 $$", lines: []string{"SuccessExitStatus=SIGUSR1"}, play: up, want: stopped},
		"CrashBeforeReady": {script: "echo up; kill -SEGV $$", lines: []string{notifies}, config: "[ready]", play: up, want: "failed signal 0"},
		"ExitBeforeReady": {script: "echo up", lines: []string{notifies}, config: "[ready]", play: up, want: "failed protocol 0",
			supervised: "failed exit-code 0", reason: "exits 0 before it is ready"},
		"Watchdog": {script: "echo up; idle", lines: []string{"WatchdogSec=5"}, play: up, want: "failed watchdog 0"},
	}
	const once = "if [ -e ran ]; then echo again; idle; fi; : >ran; echo up; "
	again := func(u *unit) { up(u); u.expect("again") }
	all["RestartOnFailure"] = scenario{script: once + "exit 3", lines: []string{"Restart=on-failure"}, play: again, want: restarted}
	for _, sig := range []string{"HUP", "INT", "TERM", "PIPE"} {
		all["CleanSignal"+sig] = scenario{script: "echo up; kill -" + sig + " $$", lines: []string{"Restart=on-failure", "IgnoreSIGPIPE=no"}, play: up, want: stopped}
	}
	for _, sig := range []string{"SEGV", "ABRT", "QUIT", "KILL", "USR1", "PROF", "34", "40"} {
		all["Signal"+sig] = scenario{script: "echo up; kill -" + sig + " $$", play: up, want: "failed signal 0"}
	}
	for _, sig := range []string{"SEGV", "KILL"} {
		all["RestartOnAbnormal"+sig] = scenario{script: once + "kill -" + sig + " $$", lines: []string{"Restart=on-abnormal"}, play: again, want: restarted}
	}
	return all
}

func stops() map[string]scenario {
	const sleeps, hook = "echo up; exec sleep 300", "before = [{ command = ['sh', '-c', 'echo up; exec sleep 300'], timeout = '1h' }]"
	return map[string]scenario{
		"StopRunning":      {script: sleeps, play: upAndStop, want: stopped},
		"StopStarting":     {script: sleeps, lines: []string{notifies}, config: "[ready]", play: upAndStop, want: stopped},
		"StopInAHook":      {script: sleeps, lines: []string{notifies}, config: hook + "\n[ready]", play: upAndStop, want: stopped},
		"StopFails":        {script: "trap 'exit 3' TERM; echo up; idle", play: upAndStop, want: "failed exit-code 0"},
		"StopTimesOut":     {script: "trap '' TERM; echo up; idle", lines: []string{"TimeoutStopSec=1"}, play: upAndStop, want: "failed timeout 0"},
		"KillSignal":       {script: sleeps, lines: []string{"KillSignal=SIGINT"}, play: upAndStop, want: stopped},
		"KillSignalQUIT":   {script: "trap 'exit 0' QUIT; echo up; idle", lines: []string{"KillSignal=SIGQUIT"}, config: "supervise.restart = 'always'", play: upAndStop, want: stopped},
		"KillSignalEarly":  {script: sleeps, lines: []string{notifies, "KillSignal=SIGINT"}, config: "[ready]", play: upAndStop, want: stopped},
		"KillSignalInHook": {script: sleeps, lines: []string{"KillSignal=SIGINT"}, config: hook, play: upAndStop, want: stopped},
		"StopWith143": {script: "trap 'exit 143' TERM; echo up; idle", play: upAndStop, want: "failed exit-code 0",
			supervised: stopped, reason: "answers a stop with status 143"},
		"KilledByOurTimeout": {script: "trap '' TERM; echo up; idle", plain: []string{"TimeoutStopSec=1"}, config: "supervise.stop_timeout = '1s'",
			play: upAndStop, want: "failed timeout 0", supervised: "failed signal 0", reason: "outlasts `stop_timeout`"},
		"StopResting": {script: "echo up; exit 0", plain: []string{"Restart=always", "RestartSec=1h"}, lines: []string{"KillSignal=SIGINT"},
			config: "supervise = { restart = 'always', restart_delay = '1h' }", want: stopped,
			play: func(u *unit) {
				up(u)
				eventually(u.t, "the pause", func() bool { return u.show("SubState") == "auto-restart" || strings.Contains(u.output(), "restarting") })
				u.do("stop")
			}},
		"StopReloading": {script: "trap 'systemd-notify RELOADING=1' HUP; systemd-notify --ready; echo up; idle", lines: []string{notifies}, want: stopped,
			play: func(u *unit) {
				up(u)
				u.do("reload", "--no-block").becomes("ActiveState", "reloading")
				u.do("stop")
			}},
		"ReloadInAHook": {script: "trap '' HUP; echo service; idle",
			config: `before = [{ command = ['sh', '-c', 'echo up; until [ -e go ]; do sleep 0.02; done'], timeout = '1h' }]`,
			plain:  []string{`ExecStartPre=/bin/echo up`}, want: active,
			play: func(u *unit) {
				up(u)
				if u.show("ExecStartPre") != "" { // systemd holds a reload back until that is over
					u.expect("service")
					u.do("reload")
					return
				}
				u.do("reload").expect("nothing to reload")
				write(u.t, u.work+"/go", "")
				u.expect("service\n")
			}},
	}
}

func protocols() map[string]scenario {
	reloads := func(u *unit) {
		u.do("start").is("StatusText", "first")
		u.do("reload").becomes("StatusText", "again")
	}
	const ruby = `exec ruby -rsd_notify -e 'trap("HUP") { SdNotify.reloading; SdNotify.ready; SdNotify.status("again") }; SdNotify.notify("READY=1\nSTATUS=first"); sleep'`
	return map[string]scenario{
		"GoSystemd":    {script: "exec actor daemon", lines: []string{"Type=notify"}, config: "[ready]", play: reloads, want: active},
		"RubySdNotify": {script: ruby, lines: []string{"Type=notify"}, config: "[ready]", play: reloads, want: active},
		"SystemdNotify": {script: `trap 'systemd-notify RELOADING=1; systemd-notify --ready --status=again' HUP; systemd-notify --ready --status=first; idle`,
			lines: []string{notifies}, play: reloads, want: active},
		"ReloadUnhandled": {script: "echo up; exec sleep 300", play: func(u *unit) { up(u); _ = u.ctl("reload") }, want: stopped},
		"Successor": {script: `heir() { sh -c 'trap "exit 4" HUP; systemd-notify --pid=$$; echo heir; while :; do sleep 0.05; done' & await go; exit 0; }
			trap heir HUP; systemd-notify --ready; echo up $$; idle`, lines: []string{notifies}, want: "failed exit-code 0",
			play: func(u *unit) {
				first := u.do("start").pid("up")
				u.do("reload").expect("heir")
				u.touch("go")
				eventually(u.t, "the first to go", func() bool { return field(first, "State") == "" })
				u.is("ActiveState", "active")
				_ = u.ctl("reload") // which the successor answers by exiting
				u.becomes("ExecMainStatus", "4")
			}},
		"Forking": {script: `sh -c 'trap "exit 4" HUP; echo $$ >pid; echo up; while :; do sleep 0.05; done' &`,
			plain: []string{"Type=forking", "PIDFile=WORK/pid"}, config: "supervise.pid_file = 'WORK/pid'", want: "failed exit-code 0",
			play: func(u *unit) {
				u.do("start").expect("up")
				_ = u.ctl("reload") // which the daemon answers by exiting
				u.becomes("ExecMainStatus", "4")
			}},
		"DescriptorStore": {script: "exec actor store", lines: []string{"RemainAfterExit=yes", "FileDescriptorStoreMax=1", "Restart=on-failure"},
			want: restarted, play: func(u *unit) { u.do("start", "--no-block").expect("state holds a memory") }},
		"StoredConnectionIsClosed": {script: "exec actor hold", lines: []string{"FileDescriptorStoreMax=1", "Restart=on-failure"},
			config: "supervise.restart = 'on-failure'\nsupervise.restart_limit = 1", want: restarted,
			play: func(u *unit) {
				up(u)
				if got := ask(u.t, "unix", u.work+"/s"); got != "held over" {
					u.t.Errorf("the answer is %q", got)
				}
			}},
		"Accept": {script: `echo "from $REMOTE_ADDR" >&3; idle`, config: "env.clear = true", want: active, play: accepts},
	}
}

func surroundings() map[string]scenario {
	return map[string]scenario{
		"InheritedLogger": {wrapper: `exec > >(while read -r line; do echo "logged $line"; done); exec "$@"`, restarts: true, want: restarted,
			script: "[ -e ran ] || { : >ran; exit 1; }; echo again; idle",
			play:   func(u *unit) { u.do("start", "--no-block").expect("logged again") }},
		"PipelineThatEndsEarly": {wrapper: `set -o pipefail; "$@" | head -n 1`, script: "while :; do echo up; done", lines: []string{"IgnoreSIGPIPE=no"},
			want: "failed exit-code 0", play: func(u *unit) { up(u); u.becomes("ExecMainStatus", "141") }},
		"PipelineIntoTheService": {wrapper: `echo up | "$@"`, script: "exec cat", play: up, want: stopped},
		"ReloadDuringARestart": {lines: []string{notifies}, config: "[ready]", restarts: true, want: restarted,
			script: `echo run; [ -e ran ] && await go; trap : HUP; systemd-notify --ready; [ -e ran ] || { : >ran; await crash; exit 1; }; echo again; idle`,
			play: func(u *unit) {
				u.do("start").expect("run")
				u.touch("crash")
				u.expect("run")
				u.do("reload", "--no-block")
				eventually(u.t, "the signal, or a reload that waits", func() bool {
					return u.show("ActiveState") == "activating" || strings.Contains(u.show("ExecReload"), "code=exited")
				})
				u.touch("go")
				u.expect("again")
				if runs := strings.Count(u.output(), "run\n"); runs != 2 {
					u.t.Errorf("there were %d runs", runs)
				}
			}},
	}
}

// accepts makes the unit a template for Accept=yes. It stands for the instance afterwards.
func accepts(u *unit) {
	address := fmt.Sprint("127.0.0.1:", 9000+number(u.t, strings.TrimPrefix(u.name, "test")))
	output(u.t, "mv", "/etc/systemd/system/"+u.name+".service", "/etc/systemd/system/"+u.name+"@.service")
	u.file(".socket", "[Socket]\nAccept=yes\nListenStream="+address)
	output(u.t, "systemctl", "start", u.name+".socket")
	conn, err := net.DialTimeout("tcp", address, patience)
	must(u.t, err)
	defer conn.Close() //nolint:errcheck // read only
	must(u.t, conn.SetDeadline(time.Now().Add(patience)))
	if got, err := bufio.NewReader(conn).ReadString('\n'); got != "from 127.0.0.1\n" {
		u.t.Errorf("the answer is %q, %v", got, err)
	}
	u.name, _, _ = strings.Cut(output(u.t, "systemctl", "list-units", "--plain", "--no-legend", u.name+"@*"), " ")
}

func hardenings() map[string]scenario {
	all := map[string]scenario{
		// No notify socket can be made, and none is needed.
		"OnlyInet": {script: "echo up; exec sleep 300", lines: []string{"RestrictAddressFamilies=AF_INET"}, play: upAndStop, want: stopped},
	}
	for name, lines := range map[string]string{
		"ReadOnly":   "ProtectSystem=strict\nProtectHome=yes\nPrivateDevices=yes\nReadOnlyPaths=/dev/shm",
		"PrivateTmp": "PrivateTmp=yes\nBindPaths=SCENE\nPrivateNetwork=yes\nPrivateIPC=yes",
		"Proc":       "ProtectProc=invisible\nProcSubset=pid\nProtectKernelTunables=yes\nProtectControlGroups=yes",
		"Filter":     "SystemCallFilter=@system-service\nSystemCallArchitectures=native\nNoNewPrivileges=yes",
		"Restrict": "RestrictSUIDSGID=yes\nRestrictNamespaces=yes\nRestrictRealtime=yes\nLockPersonality=yes\nMemoryDenyWriteExecute=yes\n" +
			"RestrictAddressFamilies=AF_UNIX AF_INET\nCapabilityBoundingSet=CAP_SETUID CAP_SETGID\nUMask=0077",
	} {
		all["Hardened"+name] = scenario{script: "setsid sleep 300 & exec actor daemon", lines: []string{"Type=notify", lines}, config: "[ready]", want: stopped,
			play: func(u *unit) {
				u.do("start").do("reload").becomes("StatusText", "again")
				u.do("stop")
			}}
	}
	return all
}
