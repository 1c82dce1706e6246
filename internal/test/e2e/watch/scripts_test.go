package watch

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func pathWithPrograms(t *testing.T) (path string) {
	t.Helper()
	testenv.NeedRoot(t)
	for _, program := range []string{"cmd/stepdown", "cmd/stepdownctl", "internal/test/testenv/inject/cmd/inject"} {
		path += filepath.Dir(testenv.Build(t, program)) + ":"
	}
	return path + "/usr/sbin:/usr/bin:/sbin:/bin"
}

// rulesOf is for tables with no blank and no # in a path. It leaves out best_effort,
// and the keys for Unix sockets and UDP if they allow nothing.
func rulesOf(table string) string {
	rules := regexp.MustCompile(`(?m)^best_effort.*|^(unix|\w+_udp) = \[\].*|#.*|\s|\[sandbox\]`).ReplaceAllString(table, "")
	return strings.TrimSpace(strings.ReplaceAll(rules, "]", "] "))
}

// runScripts adds three commands, in whose TEXT ~ is $WORK:
//
//	rules TEXT      the last standard output is a table that rulesOf writes so
//	append FILE     puts that table in the place of a config's
//	explained FILE  the last standard error has just these lines of --explain, with N for each PID
func runScripts(t *testing.T, directory string) {
	path := pathWithPrograms(t)
	for _, tool := range []string{"ip", "unshare", "setpriv", "strace", "gcc", "/usr/bin/python3"} {
		testenv.NeedTool(t, tool)
	}
	testscript.Run(t, testscript.Params{
		Dir: filepath.Join("testdata", directory), WorkdirRoot: testenv.Dir(t),
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", path)
			env.Setenv("TMPDIR", "/tmp")
			env.Setenv("SYS_PTRACE", strconv.Itoa(unix.SYS_PTRACE))
			return exec.Command("chmod", "-R", "u=rwX,go=rX", env.WorkDir).Run() // whatever the umask
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"rules": func(ts *testscript.TestScript, _ bool, args []string) {
				got := strings.ReplaceAll(rulesOf(ts.ReadFile("stdout")), ts.Getenv("WORK"), "~")
				if got != args[0] {
					ts.Fatalf("learnt %s", got)
				}
			},
			"append": func(ts *testscript.TestScript, _ bool, args []string) {
				config, _, _ := strings.Cut(ts.ReadFile(args[0]), "\n[sandbox]\n")
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(config+ts.ReadFile("stdout")), 0o644))
			},
			"explained": func(ts *testscript.TestScript, _ bool, args []string) {
				got := strings.ReplaceAll(explanations(ts.ReadFile("stderr")), ts.Getenv("WORK"), "~")
				if got != ts.ReadFile(args[0]) {
					ts.Fatalf("explained\n%s", got)
				}
			},
		},
	})
}

// explanations returns the lines of --explain, without their prefix and with N for each PID.
func explanations(log string) (lines string) {
	for line := range strings.Lines(log) {
		if text, isOurs := strings.CutPrefix(line, "stepdown: sandbox: "); isOurs {
			lines += regexp.MustCompile(`\(pid \d+\)`).ReplaceAllString(text, "(pid N)")
		}
	}
	return lines
}

func TestExplain(t *testing.T) { runScripts(t, "explain") }

func TestLearnScripts(t *testing.T) { runScripts(t, "learn") }
