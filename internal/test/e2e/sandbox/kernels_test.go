package sandbox

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func needAMD64(t *testing.T) {
	t.Helper()
	if runtime.GOARCH != "amd64" {
		testenv.Skip(t, "an x86-64 machine")
	}
}

// The calls have other numbers there, and sockets another way in.
func Test32BitProgramWithPortRules(t *testing.T) {
	needAMD64(t)
	t.Parallel()
	program := testenv.Build(t, attempt, "GOARCH=386")
	if exec.Command(program, "stat:/").Run() != nil {
		testenv.Skip(t, "a kernel that runs 32-bit programs")
	}
	compare(t, "[sandbox]\nconnect = [8001]", "attempt serve:8001,8002 >/dev/null", "stepdown -f $how.toml -- "+program, append([]trial{
		{"connect", "connect:8001", "ok"},
		{"connect another", "connect:8002", "EACCES"},
		{"MPTCP", "mptcp:8002", "EPROTONOSUPPORT"},
		{"MPTCP by socketcall", "socketcall", "ENOSYS"},
		{"Fast Open", "fastopen:8002", "ENOSYS"},
	}, callTrials...))
}

const threads = "launcher/sandbox/testdata/threads"

// assemble fills the directory $1 with a machine's files.
const assemble = `cd "$1"; mkdir -p bin dev etc proc tmp var
cp "$2" bin/busybox; cp "$3" bin/stepdown64; cp "$4" bin/stepdown32; cp "$5" bin/attempt64; cp "$6" bin/attempt32
cp "$8" bin/threads; cp "$9" bin/threads-cgo
echo root:x:0:0::/:/bin/sh >etc/passwd
chmod -R a+rx .; find . | "$2" cpio -o -H newc -R 0:0 >"$7"`

const guest = `#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc; mount -t devtmpfs dev /dev; mount -t tmpfs tmp /tmp
export PATH=/bin; cd /tmp; echo
label() { sed "s/^/$1: /"; }
` + furnish + `
for pair in 64:64 64:32 32:64 32:32; do for how in free confined; do
	launcher=stepdown${pair%:*} program=attempt${pair#*:} flag=
	[ $how = free ] || flag=--sandbox
	furnish; $launcher -f /$how.toml -- $program $FILES 2>&1 | label "$pair $how"
	$launcher $flag --cap sys_admin,sys_module,sys_boot,sys_pacct,sys_time,bpf 1500:1500 $program $CALLS 2>&1 | label "$pair $how"
done; done
stepdown64 --check -f /confined.toml -- true 2>&1 | label plan
stepdown64 --init -f /confined.toml -- attempt64 read:other/file 2>&1 | label supervised
{ cat /confined.toml; echo 'connect = []'; } >ports.toml
{ stepdown64 -f ports.toml -- echo started; echo $?; } 2>&1 | label ports
echo 'best_effort = true' >>ports.toml
stepdown64 -f ports.toml -- attempt64 read:other/file 2>&1 | label best_effort
{ cat /confined.toml; echo 'unix = []'; echo 'bind_udp = []'; echo 'connect_udp = [53]'; } >new.toml
{ stepdown64 -f new.toml -- echo started; echo $?; } 2>&1 | label new
{ cat new.toml; echo 'best_effort = ["unix"]'; } >some.toml
{ stepdown64 -f some.toml -- echo started; echo $?; } 2>&1 | label some
echo 'best_effort = ["unix", "udp"]' >>new.toml
stepdown64 -f new.toml -- attempt64 read:other/file 2>&1 | label listed
mkdir open shut
threads '{"Read": ["/tmp/open"]}' 2>&1 | label library
threads-cgo '{"Read": ["/tmp/open"]}' 2>&1 | label cgo
poweroff -f
`

// Debian 12's kernel has Landlock ABI 2, and runs 32-bit programs. In a machine of
// its own the service can keep capabilities, so that only the filter refuses a call.
func TestOnDebiansKernel(t *testing.T) {
	needAMD64(t)
	t.Parallel()
	kernel := testenv.Repo(".tools", "vmlinuz")
	if _, err := os.Stat(kernel); err != nil {
		testenv.Skip(t, "the kernel that make test-deps fetches")
	}
	var calls []trial
	for _, group := range confinement.Groups() {
		calls = append(calls, trial{"with capabilities: " + group.Name, "reach:" + group.Name, "EPERM"})
	}

	qemu, root, initrd := testenv.NeedTool(t, "qemu-system-x86_64"), t.TempDir(), t.TempDir()+"/initrd"
	free := user + places
	write(t, root+"/free.toml", strings.ReplaceAll(free, "$DIR", "/tmp"))
	write(t, root+"/confined.toml", strings.ReplaceAll(free+placeRules, "$DIR", "/tmp"))
	write(t, root+"/init", strings.NewReplacer("$FILES", attempts(fileTrials), "$CALLS", attempts(calls)).Replace(guest))
	if out, err := exec.Command("sh", "-ec", assemble, "sh", root, testenv.NeedTool(t, "busybox"),
		testenv.Build(t, "cmd/stepdown"), testenv.Build(t, "cmd/stepdown", "GOARCH=386"),
		testenv.Build(t, attempt), testenv.Build(t, attempt, "GOARCH=386"), initrd,
		testenv.Build(t, threads), testenv.Build(t, threads, "CGO_ENABLED=1", "-ldflags=-extldflags=-static")).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	hung, cancel := context.WithTimeout(t.Context(), 15*time.Minute)
	defer cancel()
	out, err := exec.CommandContext(hung, qemu, "-nodefaults", "-display", "none", "-no-reboot", "-m", "512", "-serial", "stdio",
		"-kernel", kernel, "-initrd", initrd, "-append", "console=ttyS0 quiet panic=-1 mitigations=off").CombinedOutput()
	console := strings.ReplaceAll(string(out), "\r", "")
	if err != nil {
		t.Fatalf("%v\n%s", err, console)
	}

	for _, pair := range []string{"64:64", "64:32", "32:64", "32:32"} {
		t.Run("launcher and program "+pair, func(t *testing.T) { judge(t, console, pair, slices.Concat(fileTrials, calls)) })
	}
	t.Run("older ABI", func(t *testing.T) {
		if !strings.Contains(console, "Landlock ABI 2") {
			testenv.Skip(t, "Debian 12's kernel\n"+console)
		}
		for _, want := range []string{
			"plan: ...without scopes", "plan: ...truncate(2) is refused", "supervised: read:other/file EACCES",
			"ports: stepdown: the sandbox cannot enforce connect: ...\nports: hint: ...\nports: 125\n",
			"best_effort: stepdown: warning: the sandbox does not enforce connect: ...\nbest_effort: read:other/file EACCES",
			"new: stepdown: the sandbox cannot enforce unix: ...; nor bind_udp: ...; nor connect_udp: ...\nnew: hint: ...[\"unix\", \"udp\"]...\nnew: 125\n",
			"some: stepdown: the sandbox cannot enforce bind_udp: ...\nsome: 125\n",
			"listed: stepdown: warning: the sandbox does not enforce unix: ...\nlisted: read:other/file EACCES",
			"\nlibrary: open=true shut=false call=false udp=true no_new_privs=1\ncgo: error: ",
			"cgo: error: ...links cgo...(unsupported true, incomplete false)\ncgo: open=true shut=true call=true",
		} {
			if !matches(console, "..."+want+"...") {
				t.Errorf("the console lacks %q:\n%s", want, console)
			}
		}
	})
}

func TestWithoutLandlockUnderGVisor(t *testing.T) {
	t.Parallel()
	testenv.NeedTool(t, "runsc")
	scenario{config: "[sandbox]", script: `{ cat c.toml; echo 'best_effort = true'; } >lenient.toml
		: | runsc --network=none --ignore-cgroups --root $DIR/state do sh -c '
			stepdown 1500:1500 attempt ptrace unshare
			stepdown -f c.toml -- echo started; echo $?
			stepdown -f lenient.toml -- attempt ptrace unshare read:c.toml' 2>&1 | cat`,
		want: "ptrace ok\nunshare ok\n" +
			"stepdown: the sandbox cannot enforce read, write and execute: there is no Landlock here...best_effort...\n125\n" +
			"stepdown: warning: the sandbox does not enforce read, write and execute: ...\nptrace EPERM\nunshare EPERM\nread:c.toml ok",
	}.check(t)
}
