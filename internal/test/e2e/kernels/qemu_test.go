package kernels

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// foreign returns an emulator, a stepdown that needs it, and the ELF machine
// number by which binfmt_misc knows such a program.
func foreign(t *testing.T) (qemu, stepdown, machine string) {
	testenv.NeedRoot(t)
	if runtime.GOARCH == "arm64" {
		return testenv.NeedTool(t, "qemu-x86_64-static"), testenv.Build(t, "cmd/stepdown", "GOARCH=amd64"), `\x3e\x00`
	}
	return testenv.NeedTool(t, "qemu-aarch64-static"), testenv.Build(t, "cmd/stepdown", "GOARCH=arm64"), `\xb7\x00`
}

func TestInitUnderQemuLeavesNoRootThread(t *testing.T) {
	qemu, stepdown, _ := foreign(t)
	wantOutput(t, []string{qemu, stepdown, "--init", "1500:1600", "sh", "-c", threadsOfParent}, 7, allDropped)
}

// Messages and the Host header of an HTTP probe are made from the URL as written.
func TestProbeKeepsItsURLUnderQemu(t *testing.T) {
	qemu, stepdown, _ := foreign(t)
	dir := testenv.Dir(t)
	must(t, os.WriteFile(dir+"/c.toml", []byte("user = 1500\ngroup = 1600\nready = {probe = 'file://"+dir+"/up', timeout = '1s'}"), 0o644))
	wantOutput(t, []string{qemu, stepdown, "-f", dir + "/c.toml", "sleep", "300"}, 143, "file://"+dir+"/up")
}

func TestEmulatorIsNoticedWithoutProc(t *testing.T) {
	qemu, stepdown, _ := foreign(t)
	out, err := exec.Command("unshare", "--mount", "sh", "-c", `mount -t tmpfs none /proc && exec "$@"`, "sh",
		qemu, stepdown, "--verbose", "--init", "--no-guard-terminal", "1500:1600", "true").CombinedOutput()
	if !strings.Contains(string(out), "to end the emulator's own threads") {
		t.Errorf("%v\n%s", err, out)
	}
}

// As in a multi-architecture image. Without the flag P the kernel replaces argv[0].
func TestFullLaunchUnderBinfmtMisc(t *testing.T) {
	qemu, stepdown, machine := foreign(t)
	const mountPoint = "/proc/sys/fs/binfmt_misc"
	// Only since Linux 6.7 does this mount work, and give the namespace a table of its own.
	if exec.Command("unshare", "-Urm", "mount", "-t", "binfmt_misc", "none", mountPoint).Run() != nil {
		testenv.Skip(t, "binfmt_misc in a user namespace (Linux 6.7)")
	}
	ids := []syscall.SysProcIDMap{{Size: 1 << 16}}
	for _, flags := range []string{"F", "OPF"} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			rule := ":foreign:M:18:" + machine + "::" + qemu + ":" + flags
			script := `mount -t proc proc /proc; mount -t binfmt_misc none $0; printf %s "$1" >$0/register; shift; exec "$@"`
			r := launch{
				config: "full", stepdown: []string{stepdown}, through: []string{"sh", "-ec", script, mountPoint, rule},
				attr: syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER, UidMappings: ids, GidMappings: ids, GidMappingsEnableSetgroups: true},
			}.run(t)
			wantSameWithoutSubreaper(t, r, withoutTerminal(expected(t, "full")))
		})
	}
}

// The guard needs a seccomp filter, which qemu does not pass on.
func TestSharedTerminalUnderQemu(t *testing.T) {
	qemu, stepdown, _ := foreign(t)
	for flag, want := range map[string]string{"--init": "cannot guard the terminal", "--pty": "on a terminal of its own"} {
		args := []string{qemu, stepdown, flag, "1500:1600", "sh", "-c", `[ -t 0 ] && [ "$(tty)" != "$CALLERS" ] && echo on a terminal of its own`}
		cmd := exec.Command("sh", append([]string{"-c", `CALLERS=$(tty) "$@"; exit`, "sh"}, args...)...)
		cmd.Stdin, cmd.SysProcAttr = openTerminal(t), &syscall.SysProcAttr{Setsid: true, Setctty: true}
		if out, err := cmd.CombinedOutput(); !strings.Contains(string(out), want) {
			t.Errorf("%s: %v, and no %q in:\n%s", flag, err, want, out)
		}
	}
}

func withoutTerminal(outcome string) string {
	return strings.ReplaceAll(outcome, "guarded: true", "guarded: false")
}
