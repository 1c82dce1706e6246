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

// heir is a script that says who it is, answers USR1, and exits 4 on TERM.
const heir = `'trap "echo heir got USR1" USR1; trap "exit 4" TERM; eval "$1"; echo heir $$; while :; do sleep 0.05; done' - `

// afterTheFirst has the heir wait until the process $first has been reaped.
const afterTheFirst = `'while kill -0 $first 2>/dev/null; do sleep 0.02; done; '`

// awaitsReady makes the supervisor offer a notify socket without systemd.
const awaitsReady = "ready.timeout = '1h'"

func (r *run) followsTheHeir(first int) {
	r.t.Helper()
	eventually(r.t, "the first process to be reaped", func() bool { return field(first, "State") == "" })
	r.signal(unix.SIGUSR1)
	r.expect("heir got USR1")
	r.signal(unix.SIGTERM)
	r.exits(4)
}

func TestSuccessorIsFollowed(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ script, rest string }{
		{`sh -c ` + heir + `'actor tell "MAINPID=$$"; actor tell READY=1; : >go' & await go`, awaitsReady},
		{`exec actor heir /bin/sh -c ` + heir + `:`, awaitsReady},
		{`first=$$ setsid sh -c ` + heir + afterTheFirst + `'echo $$ >pid' &`, "supervise.pid_file = 'WORK/pid'"},
	} {
		r := supervise(t, "echo first $$; "+c.script, c.rest)
		first := r.pid("first")
		r.pid("heir")
		r.followsTheHeir(first)
		r.never("stepdown")
	}
}

// The successor's parent reaps it, so we get no SIGCHLD, with or without a pidfd.
func TestSuccessorThatIsAnothersChild(t *testing.T) {
	t.Parallel()
	inject := testenv.Build(t, "internal/test/testenv/inject/cmd/inject")
	const named = `sh -c ` + heir + `'actor tell "MAINPID=$$"; actor tell READY=1; : >named'`
	for _, prefix := range [][]string{{"env"}, {inject, fmt.Sprint(unix.SYS_PIDFD_OPEN), "38", "--"}} {
		start := func(script string) *run {
			s := newScene(t)
			r := s.start(exec.Command(prefix[0], append(prefix[1:], stepdown(t), "--init", "-f", s.config(script, awaitsReady))...))
			heir := r.pid("heir")
			r.signal(unix.SIGUSR1)
			r.expect("heir got USR1")
			must(t, unix.Kill(heir, unix.SIGTERM))
			return r
		}
		start(named + "; exit $?").exits(4) // a wrapper passes the status on
		r := start("(" + named + "; idle) & await named")
		r.exits(125)
		r.expect("only its parent knows")
	}
}

// The file goes on naming the daemon, which its parent never reaps.
func TestZombieIsNoSuccessor(t *testing.T) {
	t.Parallel()
	r := supervise(t, `trap : USR1; (sh -c `+heir+`'echo $$ >pid' & exec sleep 300) & await pid`, "supervise.pid_file = 'WORK/pid'")
	heir := r.pid("heir")
	eventually(t, "the daemon to be followed", func() bool {
		r.signal(unix.SIGUSR1)
		return strings.Contains(r.output(), "heir got USR1")
	})
	must(t, unix.Kill(heir, unix.SIGKILL))
	r.exits(125)
	r.expect("only its parent knows")
}

func TestStrangerIsNeverFollowed(t *testing.T) {
	t.Parallel()
	stranger := launch(t, stepdown(t), user, "sleep", "300")
	r := supervise(t, fmt.Sprintf(`actor tell MAINPID=%d; actor tell READY=1; trap 'exit 4' TERM; echo up; idle`, stranger.self()), awaitsReady)
	r.expect("names no process of the service's\nup")
	r.signal(unix.SIGTERM)
	r.exits(4)

	r = supervise(t, fmt.Sprintf(`echo %d >pid`, stranger.self()), "supervise.pid_file = 'WORK/pid'")
	r.exits(125)
	r.expect("names no process of the service's")
	if hasEnded(stranger.self()) {
		t.Error("the stranger was stopped")
	}
}

func TestSessionLeaderIsNeverFollowed(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	config := s.config(`actor tell MAINPID=$PPID; actor tell READY=1; await go; exit 4`, "terminal = 'own'\n"+awaitsReady)
	r := s.start(exec.Command("sh", "-c", `mkfifo keys; exec "$0" -qec "$1 --init -f $2" /dev/null <>keys`, testenv.NeedTool(t, "script"), stepdown(t), config))
	r.expect("names no process of the service's")
	r.touch("go")
	r.exits(4)
}

// The number in the old file belongs to a child that a wrapper has left.
func TestStalePIDFileIsPassedOver(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	config := s.config(`echo first $$; first=$$ sh -c `+heir+afterTheFirst+`'rm -f pid; echo $$ >pid' &`, "supervise.pid_file = 'WORK/pid'")
	r := s.start(exec.Command("sh", "-c", `"$0" `+user+` sleep 300 & echo $! >pid; echo inherited $!; exec "$0" -f "$1"`, stepdown(t), config))
	inherited := r.pid("inherited")
	t.Cleanup(func() { must(t, unix.Kill(inherited, unix.SIGKILL)) })
	first := r.pid("first")
	r.pid("heir")
	r.followsTheHeir(first)
}

func TestNotifySocketOutlivesATidyService(t *testing.T) {
	t.Parallel()
	testenv.NeedTool(t, "systemd-notify")
	r := supervise(t, `test -S "$NOTIFY_SOCKET" || exit 4; systemd-notify --ready; test -e ran && exit; : >ran; rm "$NOTIFY_SOCKET"; exit 1`,
		awaitsReady+"\nsupervise = { restart = 'on-failure', restart_delay = '1ms', restart_limit = 3 }")
	r.exits(0)
}

// A sandbox's rule for the notify socket goes by its name.
func TestReplacedNotifySocketIsNotUsedAgain(t *testing.T) {
	t.Parallel()
	r := supervise(t, `echo "socket $NOTIFY_SOCKET"; actor tell READY=1; test -e ran && exit; : >ran; mv ran "$NOTIFY_SOCKET"; : >ran; exit 1`,
		awaitsReady+"\nsupervise = { restart = 'on-failure', restart_delay = '1ms' }")
	first := r.expect(`socket (\S+)\n`)
	t.Cleanup(func() { must(t, os.Remove(first)) })
	if second := r.expect(`socket (\S+)\n`); second == first {
		t.Fatal("the second run has the first one's address")
	}
	r.exits(0)
}

func TestEndedDaemonIsReported(t *testing.T) {
	t.Parallel()
	r := supervise(t, `setsid sleep 300 &`, "")
	r.exits(0)
	r.expect("set pid_file")
}

func TestNginxForksAndUpgradesItsBinary(t *testing.T) {
	t.Parallel()
	nginx, s := testenv.NeedTool(t, "nginx"), newScene(t)
	conf := write(t, s.dir+"/nginx.conf", strings.ReplaceAll(`pid WORK/pid; error_log WORK/log; events {}
		http { access_log off; client_body_temp_path WORK; proxy_temp_path WORK; fastcgi_temp_path WORK; uwsgi_temp_path WORK; scgi_temp_path WORK;
		server { listen unix:WORK/s; return 200 "$pid"; } }`, "WORK", s.work))
	r := s.start(exec.Command(stepdown(t), "-f", s.config("", "supervise = { pid_file = 'WORK/pid', stop_signal = 'QUIT' }"), nginx, "-e", "stderr", "-c", conf))
	master := func(not int) (pid int) {
		eventually(t, "a master", func() bool {
			_, err := fmt.Sscan(read(s.work+"/pid"), &pid)
			return err == nil && pid != not && eachThread(t, pid, "children") != ""
		})
		return pid
	}
	current := master(0)
	// Until it has exited, the command would get the signal.
	eventually(t, "the command to be reaped", func() bool { return eachThread(t, r.self(), "children") == fmt.Sprint(current, " ") })
	for range 2 {
		r.signal(unix.SIGUSR2)
		old := current
		current = master(old)
		must(t, unix.Kill(old, unix.SIGQUIT))
		eventually(t, "the old master to be reaped", func() bool { return field(old, "State") == "" })
		worker := output(t, testenv.NeedTool(t, "curl"), "-sS", "--unix-socket", s.work+"/s", "http://localhost/")
		if parent := number(t, field(number(t, worker), "PPid")); parent != current {
			t.Errorf("a worker of %d answered, and not of %d", parent, current)
		}
	}
	r.signal(unix.SIGTERM)
	r.exits(0)
	r.never("stepdown")
	if !hasEnded(current) {
		t.Error("nginx still runs")
	}
}
