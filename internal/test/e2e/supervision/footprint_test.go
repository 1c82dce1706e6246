package supervision

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// The probes make garbage, so the collector runs too.
func TestThreadsAndMemoryAreFixed(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	cmd := exec.Command(stepdown(t), "-f", s.config(`trap '' HUP; grep Threads /proc/$PPID/status; echo "$GOMAXPROCS $GOGC"; actor tell READY=1
		actor orphans 1000; exec actor listen 127.0.0.1:8003`,
		awaitsReady+"\nhealth = { probe = 'http://127.0.0.1:8003', interval = '1ms', failures = 1000000 }"))
	cmd = exec.Command("unshare", append([]string{"--net", "sh", "-ec", `ip link set lo up; exec "$@"`, "-"}, cmd.Args...)...)
	cmd.Env = []string{"GOMAXPROCS=64", "GOGC=off", "GOMEMLIMIT=100GiB"}
	r := s.start(cmd)
	threads := r.expect(`Threads:\t(\d+)\n`)
	r.expect("64 off") // the service still gets them
	eventually(t, "20 MB of garbage", func() bool {
		r.signal(unix.SIGHUP)
		// Each probe allocates 4 kB. The namespace counts their connections.
		_, counters, _ := strings.Cut(read(fmt.Sprintf("/proc/%d/net/snmp", r.self())), "\nTcp: 1 200 120000 -1 ")
		var opened, accepted int
		_, _ = fmt.Sscan(counters, &opened, &accepted)
		return accepted > 5000
	})
	if now := field(r.self(), "Threads"); now != threads || number(t, now) > 16 {
		t.Errorf("%s threads became %s", threads, now)
	}
	if kB := number(t, field(r.self(), "RssAnon")); kB > 16<<10 {
		t.Errorf("it holds %d kB", kB)
	}
}

// Either the supervisor refuses in words, or it lives through a full limit, with
// every worker that it can have.
func TestProcessLimitNeverCrashesIt(t *testing.T) {
	t.Parallel()
	python := testenv.NeedTool(t, "/usr/bin/python3")
	const fill = `import os, signal, threading, time
signal.signal(signal.SIGTERM, lambda *_: os._exit(4))
try:
    while True: threading.Thread(target=time.sleep, args=(300,), daemon=True).start()
except RuntimeError: print("full", flush=True)
while True: time.sleep(0.05)`
	var all, supervised []*run
	for limit := 6; limit <= 26; limit++ {
		s := newScene(t)
		// The limit counts a uid's threads, so each launch has a uid of its own.
		config := write(t, s.dir+"/a.toml", fmt.Sprintf("user = %[1]d\ngroup = %[1]d\nready.probe = 'exec'\nhealth = { probe = 'file:///etc', interval = '1ms' }", 47400+limit))
		all = append(all, s.start(exec.Command("env", "GOMAXPROCS=64", "NOTIFY_SOCKET="+s.busyManager().LocalAddr().String(), "prlimit", fmt.Sprint("--nproc=", limit), stepdown(t), "-f", config, python, "-c", fill)))
	}
	for _, r := range all {
		switch r.expect("(full|stepdown:|runtime:)") {
		case "full":
			supervised = append(supervised, r)
			for range 200 {
				r.signal(unix.SIGWINCH)
			}
			r.signal(unix.SIGTERM)
		default:
			r.exits(126)
			r.expect("too many processes")
		}
	}
	for _, r := range supervised {
		r.exits(4)
	}
	if len(supervised) == 0 {
		t.Error("every launch was refused")
	}
}

func TestStartDirectoryIsLetGo(t *testing.T) {
	t.Parallel()
	r := supervise(t, `echo "run in $(pwd -P)"; [ -e ran ] && idle; : >ran; exit 1`,
		"supervise.restart = 'on-failure'\nhealth = { probe = ['touch', 'probed'], interval = '10ms' }")
	r.expect("(?s)run in " + r.work + "\n.*run in " + r.work + "\n")
	eventually(t, "a probe in the directory", func() bool { _, err := os.Stat(r.work + "/probed"); return err == nil })
	if dir, err := os.Readlink(fmt.Sprintf("/proc/%d/cwd", r.self())); dir != "/" {
		t.Errorf("the supervisor is in %q, %v", dir, err)
	}
}

func TestStartDirectoryWithoutAWayBackIsKept(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	must(t, os.MkdirAll(s.dir+"/closed/open", 0o755))
	must(t, os.Chmod(s.dir+"/closed", 0o700))
	write(t, s.dir+"/closed/open/text", "found\n")
	config := write(t, s.dir+"/a.toml", "user = 65534\ngroup = 65534\nsupervise = { restart = 'always', restart_limit = 2 }")
	r := s.start(exec.Command("env", "-C", s.dir+"/closed/open", stepdown(t), "-f", config, "cat", "text"))
	r.exits(0)
	r.expect("(?s)found.*found")
}

func TestTraceable(t *testing.T) {
	t.Parallel()
	for rest, want := range map[string]string{"supervise.traceable = true": "^open", "": "^closed", "supervise.traceable = true\n[sandbox]": "does not help.*\nclosed"} {
		r := supervise(t, `readlink /proc/$PPID/fd/1 >/dev/null 2>&1 && echo open || echo closed`, rest)
		r.exits(0)
		r.expect(want)
	}
}

func TestRotatedOutputIsReopened(t *testing.T) {
	t.Parallel()
	r := supervise(t, `[ -e old ] && echo second && exit 0; echo first; mv log old; exit 1`, "output.stdout = 'WORK/log'\nsupervise.restart = 'on-failure'")
	r.exits(0)
	if got := read(r.work+"/old") + "|" + read(r.work+"/log"); got != "first\n|second\n" {
		t.Errorf("the files hold %q", got)
	}
}

func TestNotifySocketIsRemoved(t *testing.T) {
	t.Parallel()
	r := supervise(t, `actor tell READY=1; echo socket $NOTIFY_SOCKET`, awaitsReady)
	r.exits(0)
	if _, err := os.Lstat(r.expect(`socket (/\S+)\n`)); !os.IsNotExist(err) {
		t.Errorf("it is still there: %v", err)
	}
}

// A deployment prunes an old release.
func TestStartDirectoryMayBeRemoved(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	must(t, os.Mkdir(s.dir+"/release", 0o755))
	config := write(t, s.dir+"/a.toml", fmt.Sprintf(`user = 65534
		group = 65534
		command = ['sh', '-c', 'echo service $$ in $(pwd -P).; exec sleep 300']
		supervise.restart = 'on-failure'
		health = { probe = ['sh', '-c', 'pwd -P >%s/probed'], interval = '20ms', timeout = '1h' }`, s.work))
	r := s.start(exec.Command("env", "-C", s.dir+"/release", stepdown(t), "-f", config))
	service := r.pid("service")
	r.expect("/release")
	must(t, os.Remove(s.dir+"/release"))
	eventually(t, "a probe in /", func() bool { return read(s.work+"/probed") == "/\n" })
	must(t, unix.Kill(service, unix.SIGKILL))
	r.expect(`service \d+ in /\.`)
	r.never("unhealthy")
}

// Probes and restarts then do without a re-exec.
func TestBinaryThatOnlyRootMayExecute(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	output(t, "install", "-m", "700", stepdown(t), s.dir+"/private")
	s.start(exec.Command(s.dir+"/private", "-f", s.config(`[ -e ran ] && exit; : >ran; await probed; exit 1`,
		"supervise.restart = 'on-failure'\nhealth = { probe = ['touch', 'probed'], interval = '20ms', timeout = '1h' }"))).exits(0)
}

// What a wrapper has started is our child before we supervise anything.
func TestInheritedChildrenAreReapedAndLeftAlone(t *testing.T) {
	t.Parallel()
	const wrapper = `true & echo zombie $!
		mkfifo log; { while read -r line; do echo "logged $line"; done | cat; echo logger ends; } <log & exec "$@" >log`
	for name, prefix := range map[string][]string{"with proc": nil, "without proc": {"unshare", "--mount", "sh", "-ec", `mount -t tmpfs none /proc; exec "$@"`, "-"}} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			config := s.config(`[ -e ran ] || { : >ran; exit 1; }; trap 'echo last words; exit 3' TERM; echo again; idle`,
				"supervise = { restart = 'on-failure', stop_timeout = 'never' }")
			args := append(prefix, stepdown(t), user, "bash", "-c", wrapper, "-", stepdown(t), "-f", config)
			r := s.start(exec.Command(args[0], args[1:]...))
			zombie := r.pid("zombie")
			r.expect("logged again")
			eventually(t, "the reaping", func() bool { return field(zombie, "State") == "" })
			r.signal(unix.SIGTERM)
			r.exits(3)
			r.expect("logged last words\nlogger ends")
			r.never("that it left")
		})
	}
}
