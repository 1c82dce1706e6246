package group

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// The same script runs with and without a sandbox, which shows that it is the
// sandbox that stops it.
func TestAConfinedServiceCannotReachAnother(t *testing.T) {
	t.Parallel()
	const scopesSignalsFrom = 6
	abi, _, _ := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if int(abi) < scopesSignalsFrom {
		testenv.Skip(t, "Landlock's scopes, from Linux 6.12")
	}
	tracer := testenv.Build(t, "internal/test/e2e/group/testdata/seize")
	reach := `sh«await pid; other=$(cat pid)
		kill -0 $other && echo can signal
		grep -qa TOKEN /proc/$other/environ && echo can read
		` + tracer + ` $other && echo can trace
		grep -qa . /proc/$PPID/environ && echo can read its supervisor
		echo done»`
	l := start(t, `
		service.other = { command = ["`+tracer+`"], env.set.TOKEN = "secret", sandbox.write = ["WORK"] }
		job.confined = { command = `+reach+`, sandbox = { read = ["WORK"], execute = ["`+tracer+`"], allow_syscalls = ["ptrace"] } }
		job.free = { command = `+reach+`, after = ["confined"] }`)
	l.expect(`^free \| done`)
	for _, what := range []string{"signal", "read", "trace"} {
		l.expect(`^free \| can ` + what + `$`)
	}
	l.never("confined | can")
	l.never("its supervisor")
}

func TestASandboxIsInheritedOrReplaced(t *testing.T) {
	t.Parallel()
	const try = `sh«touch inherited/$$ && echo inherited; touch own/$$ && echo own; true»`
	l := configure(t, `
		directory = [{ path = "DIR/inherited" }, { path = "DIR/own" }]
		sandbox = { directories = false, write = ["DIR/inherited"] }
		job.a = { command = `+try+`, workdir = "DIR" }
		job.b = { command = `+try+`, workdir = "DIR", sandbox = { directories = false, write = ["DIR/own"] } }`)
	out := gives(t, l.command(), 0, `^a \| inherited$`, `^b \| own$`)
	if strings.Contains(out, "a | own") || strings.Contains(out, "b | inherited") {
		t.Errorf("one could write the other's directory:\n%s", out)
	}
}

func TestExplainNamesTheService(t *testing.T) {
	t.Parallel()
	l := configure(t, "sandbox = {}\njob.reader.command = ['ls', '/var/lib']")
	gives(t, l.command("--explain"), 2, `^stepdown: sandbox: .*reader.* may not .*/var/lib`)
}
