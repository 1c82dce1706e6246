package launch

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const passwd = `root:x:0:0:root:/root:/bin/bash
app:x:1500:1500::$WORK/home:/bin/sh
other:x:1600:1600::/nowhere:
typo:x:15o1:1501::/:/bin/sh
1234:x:0:0::/:/bin/sh
toor:x:0:0::/:/bin/sh
wheel:x:1700:0::/:/bin/sh
homeless:x:1800:1800:::/bin/sh
nobody:x:65534:65534::/nonexistent:/usr/sbin/nologin
`

const group = `root:x:0:
app:x:1500:
other:x:1600:
certs:x:2001:app,other
logs:x:2002:app
spare:x:2003:
nogroup:x:65534:
`

// prelude runs in new mount and network namespaces, in the case's directory.
const prelude = `
for fd in /proc/$$/fd/*; do fd=${fd##*/}; [ $fd -le 2 ] || exec {fd}>&-; done
mount --bind passwd /etc/passwd && mount --bind group /etc/group && busybox ip link set lo up || exit 99
status() { grep -E "^($1):" /proc/self/status | tr -s '\t ' ' ' | sed 's/ $//'; }; export -f status
as() { local id=$1; shift; setpriv --reuid "${id%:*}" --regid "${id#*:}" --clear-groups "$@"; }
`

// work stands for a case's directory: in its script, its files and its output.
const work = "$WORK"

const app = "user = \"app\"\n"

// A scenario is a bash script and what it must do. Its config is c.toml.
type scenario struct {
	name, config, script string

	status int
	stdout string   // all of it, less the last newline
	stderr []string // parts of it; nil: it is empty
}

type result struct {
	status         int
	stdout, stderr string
}

// programs are built, and put in each script's PATH.
var programs = []string{
	"cmd/stepdown",
	"internal/test/e2e/launch/testdata/service",
	"internal/test/e2e/launch/testdata/stalefs",
	"internal/test/testenv/inject/cmd/inject",
}

func write(t *testing.T, path, text string, mode os.FileMode) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), mode); err != nil {
		t.Fatal(err)
	}
}

// command prepares the scenario's directory and returns its script.
func (s scenario) command(t *testing.T) (cmd *exec.Cmd, dir string) {
	t.Helper()
	needShell(t)
	dir = testenv.Dir(t)
	writeAccounts(t, dir)
	write(t, dir+"/c.toml", strings.ReplaceAll(s.config, work, dir), 0o644)
	return shell(t, dir, s.script), dir
}

func needShell(t *testing.T) {
	t.Helper()
	testenv.Long(t)
	testenv.NeedRoot(t)
	for _, tool := range []string{"busybox", "setpriv", "setcap", "jq", "ps", "script", "usermod"} {
		testenv.NeedTool(t, tool)
	}
}

func writeAccounts(t *testing.T, dir string) {
	t.Helper()
	write(t, dir+"/passwd", strings.ReplaceAll(passwd, work, dir), 0o644)
	write(t, dir+"/group", group, 0o644)
}

// shell returns a command that runs the script as root in dir, after the prelude.
func shell(t *testing.T, dir, script string) *exec.Cmd {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	// Tests that were started in the background have SIGINT ignored.
	cmd := exec.CommandContext(ctx, "env", "--default-signal", "unshare", "--mount", "--net", "bash", "-c", "umask 022"+prelude+strings.ReplaceAll(script, work, dir))
	cmd.Dir, cmd.WaitDelay = dir, 10*time.Second
	path := "/usr/sbin:/usr/bin:/sbin:/bin"
	for _, program := range programs {
		path = filepath.Dir(testenv.Build(t, program)) + ":" + path
	}
	cmd.Env = []string{"PATH=" + path, "HOME=/root", "USER=root", "LOGNAME=root", "LC_ALL=C", "TESTBED=" + testenv.Repo("internal/test/testenv/testbed")}
	return cmd
}

func outcome(t *testing.T, cmd *exec.Cmd) result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	detach(cmd)
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	short := strings.NewReplacer(cmd.Dir, work).Replace
	return result{cmd.ProcessState.ExitCode(), short(strings.TrimSuffix(stdout.String(), "\n")), short(stderr.String())}
}

func (s scenario) run(t *testing.T) result {
	t.Helper()
	cmd, _ := s.command(t)
	return outcome(t, cmd)
}

func (s scenario) judge(r result) error {
	ok := r.status == s.status && r.stdout == s.stdout && (s.stderr != nil || r.stderr == "")
	for _, part := range s.stderr {
		ok = ok && strings.Contains(r.stderr, part)
	}
	if !ok {
		return fmt.Errorf("%s\ngot status %d, want %d\nstdout:\n%s\nwant:\n%s\nstderr:\n%s\nwant parts: %q",
			s.script, r.status, s.status, r.stdout, s.stdout, r.stderr, s.stderr)
	}
	return nil
}

func play(t *testing.T, scenarios []scenario) {
	t.Helper()
	t.Parallel()
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			if err := s.judge(s.run(t)); err != nil {
				t.Error(err)
			}
		})
	}
}

func says(parts ...string) []string { return append([]string{}, parts...) }

// detach keeps the terminal of whoever runs the tests out of them.
func detach(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} }
