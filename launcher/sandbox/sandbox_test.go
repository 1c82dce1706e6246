package sandbox

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const threads = "launcher/sandbox/testdata/threads"

// run runs a command in a new directory, for which $DIR stands in its arguments and its output.
func run(t *testing.T, command ...string) string {
	t.Helper()
	abi, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno != 0 || abi < 10 {
		testenv.Skip(t, "Landlock ABI 10 (Linux 7.2)")
	}
	dir := t.TempDir()
	for _, name := range []string{"open", "shut"} {
		if err := os.Mkdir(dir+"/"+name, 0o755); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.Command(command[0])
	for _, arg := range command[1:] {
		cmd.Args = append(cmd.Args, strings.ReplaceAll(arg, "$DIR", dir))
	}
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return strings.ReplaceAll(string(out), dir, "$DIR")
}

func TestEveryThreadIsConfined(t *testing.T) {
	const (
		policy = `{"Read": ["$DIR/open", "-$DIR/missing"], "Unix": [], "Bind": [], "Connect": [], "BindUDP": [], "ConnectUDP": []}`
		want   = "open=true shut=false call=false udp=false no_new_privs=1\n"
	)
	t.Run("without cgo", func(t *testing.T) {
		if got := run(t, testenv.Build(t, threads), policy); got != want {
			t.Error(got)
		}
	})
	t.Run("with cgo", func(t *testing.T) {
		testenv.NeedTool(t, "gcc")
		if got := run(t, testenv.Build(t, threads, "CGO_ENABLED=1"), policy); got != want+"in C: shut=false\n" {
			t.Error(got)
		}
	})
}

func TestPolicies(t *testing.T) {
	const untouched = " (unsupported false, incomplete false)\nopen=true shut=true call=true udp=true no_new_privs=0\n"
	for policy, want := range map[string]string{
		`{}`: "open=false shut=false call=false udp=true no_new_privs=1\n",
		`{"Write": ["$DIR"], "AllowSyscalls": ["clock"], "NoSystem": true, "NoAudit": true}`: "open=true shut=true call=true udp=true no_new_privs=1\n",

		`{"Read": ["open"]}`:         `"open" is not an absolute path` + untouched,
		`{"Unix": ["$DIR/missing"]}`: "no such file or directory" + untouched,
		`{"Connect": [0]}`:           "a nil list allows every port" + untouched,
		`{"BestEffortFor": ["ip"]}`:  `not "ip"` + untouched,
		`{"AllowSyscalls": ["fly"]}`: "that the sandbox refuses" + untouched,
	} {
		if got := run(t, testenv.Build(t, threads), policy); !strings.HasSuffix(got, want) {
			t.Errorf("%s\ngot %q, want it to end in %q", policy, got, want)
		}
	}
}

func TestKernelThatCannotOrLies(t *testing.T) {
	inject := testenv.Build(t, "internal/test/testenv/inject/cmd/inject")
	create, restrict := fmt.Sprint(unix.SYS_LANDLOCK_CREATE_RULESET), fmt.Sprint(unix.SYS_LANDLOCK_RESTRICT_SELF)
	enosys := fmt.Sprint(int(unix.ENOSYS))
	for _, c := range []struct{ call, errno, policy, want string }{
		{create, enosys, `{}`, "(unsupported true, incomplete false)\nopen=true shut=true call=true"},
		{create, enosys, `{"BestEffort": true}`, "hides it\nopen=true shut=true call=false"},
		{restrict, "0", `{}`, "rules for files have no effect (unsupported false, incomplete true)"},
	} {
		if got := run(t, inject, c.call, c.errno, "--", testenv.Build(t, threads), c.policy); !strings.Contains(got, c.want) {
			t.Errorf("%+v\ngot %q", c, got)
		}
	}
}

func TestExample(t *testing.T) {
	got := run(t, testenv.Build(t, "launcher/sandbox/example"), "$DIR")
	if want := "$DIR has 2 entries\nopen /var: permission denied\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
