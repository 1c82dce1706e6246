package sandbox

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const attempt = "internal/test/e2e/sandbox/testdata/attempt"

const user = "user = '1500'\ngroup = '1500'\n"

// prelude runs as PID 1 of new namespaces, so that a script can reach only its own
// sockets and processes, and leaves none behind.
const prelude = `umask 022
ip link set lo up || exit 99
as_user() { setpriv --reuid 1500 --regid 1500 --clear-groups --inh-caps=-all --bounding-set=-all --no-new-privs "$@"; }
await() { until "$@" 2>/dev/null; do sleep 0.05; done; }
`

// A scenario is a bash script that runs as root, in a directory for which $DIR stands.
// The config is c.toml there, and its user is 1500.
type scenario struct {
	name, config, script string
	// want is all of the output, with standard error. "..." stands for any text.
	want string
}

func (s scenario) output(t *testing.T) string {
	t.Helper()
	testenv.NeedRoot(t)
	for _, tool := range []string{"ip", "setpriv", "jq"} {
		testenv.NeedTool(t, tool)
	}
	dir := testenv.Dir(t)
	write(t, dir+"/c.toml", user+strings.ReplaceAll(s.config, "$DIR", dir))
	path := "/usr/sbin:/usr/bin:/sbin:/bin"
	for _, pkg := range []string{"cmd/stepdown", attempt, "internal/test/testenv/inject/cmd/inject"} {
		path = filepath.Dir(testenv.Build(t, pkg)) + ":" + path
	}
	hung, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(hung, "unshare", "--net", "--pid", "--mount-proc", "--kill-child", "bash", "-c", prelude+s.script+"\nexit")
	cmd.Dir, cmd.Env = dir, []string{"PATH=" + path, "DIR=" + dir, "LC_ALL=C"}
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setsid: true}, 10*time.Second
	out, err := cmd.CombinedOutput()
	text := strings.ReplaceAll(string(out), dir, "$DIR")
	if err != nil {
		text += err.Error()
	}
	return strings.TrimSuffix(text, "\n")
}

func (s scenario) check(t *testing.T) {
	t.Helper()
	if got := s.output(t); !matches(got, s.want) {
		t.Errorf("%s\ngot:\n%s\nwant:\n%s", s.script, got, s.want)
	}
}

func play(t *testing.T, scenarios []scenario) {
	t.Helper()
	needLandlock(t)
	t.Parallel()
	for _, s := range scenarios {
		t.Run(s.name, s.check)
	}
}

func matches(text, pattern string) bool {
	first, rest, more := strings.Cut(pattern, "...")
	text, ok := strings.CutPrefix(text, first)
	if !ok || !more {
		return ok && text == ""
	}
	for i := range len(text) + 1 {
		if matches(text[i:], rest) {
			return true
		}
	}
	return false
}

func needLandlock(t *testing.T) {
	t.Helper()
	if abi, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION); errno != 0 || abi < 10 {
		testenv.Skip(t, "Landlock ABI 10 (Linux 7.2)")
	}
}

func write(t *testing.T, file, text string) {
	t.Helper()
	if err := os.WriteFile(file, []byte(text+"\n"), 0o644); err != nil {
		t.Fatal(err)
	}
}
