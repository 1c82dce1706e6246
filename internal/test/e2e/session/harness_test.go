// These tests run --session, -c and -s beside the real su, over an /etc of their own.
package session

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// etc holds files by their path below /etc.
type etc map[string]string

// baseEtc has a PAM stack with pam_umask, which Debian 12 lacks, and no profile to
// hide what su has set.
var baseEtc = etc{
	"passwd": "root:x:0:0::/mnt:/bin/sh\napp:x:1500:1510::/mnt/home:/bin/sh\nlost:x:1600:1600::/nowhere:\n" +
		"daemon:x:1700:1700::/:/usr/sbin/nologin\n",
	"group":                 "root:x:0:\napps:x:1510:\ncerts:x:2001:app\nspare:x:2003:\n",
	"shadow":                "root:*:1::::::\napp:*:1::::::\nlost:*:1::::::\ndaemon:*:1::::::\n",
	"nsswitch.conf":         "passwd: files\ngroup: files\nshadow: files\n",
	"pam.d/common-session":  "session required pam_permit.so\nsession optional pam_umask.so\n",
	"security/pam_env.conf": "",
	"security/limits.conf":  "",
	"profile":               "",
	"environment":           "",
	"default/locale":        "",
	"login.defs":            "FAIL_DELAY 0\n",
}

// enter runs as PID 1, whose limits Debian 12's PAM copies. $1 is the root. The
// tmpfs mounts keep su's records off this machine.
const enter = `
root=${1%/}
mount -t tmpfs -o mode=755 tmpfs "$root/mnt"
cp -r etc home stepdown "$root/mnt"
mkdir "$root/mnt/work"
mount -t overlay -o "lowerdir=$root/etc,upperdir=$root/mnt/etc,workdir=$root/mnt/work" overlay "$root/etc"
mount -t tmpfs tmpfs "$root/run"
mount -t tmpfs tmpfs "$root/var/log"
mount -t proc proc "$root/proc"
[ -z "$root" ] || mount --rbind /dev "$root/dev"
ulimit -S -n 2000
exec chroot "$1" sh -c "PATH=/mnt:\$PATH; $2"`

type outcome struct {
	stdout, stderr string
	status         int
}

// run runs a script as root in a root directory, with the files over its /etc.
func run(t *testing.T, root string, files etc, script string) outcome {
	t.Helper()
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "su")
	dir := testenv.Dir(t)
	must(t, os.Link(testenv.Build(t, "cmd/stepdown"), dir+"/stepdown"))
	must(t, os.Mkdir(dir+"/home", 0o755))
	for _, layer := range []etc{baseEtc, files} {
		for name, text := range layer {
			path := filepath.Join(dir, "etc", name)
			must(t, os.MkdirAll(filepath.Dir(path), 0o755))
			must(t, os.WriteFile(path, []byte(text), 0o644))
		}
	}
	cmd := exec.Command("unshare", "--mount", "--net", "--pid", "--kill-child", "sh", "-ec", "umask 022"+enter, "-", root, script)
	var stdout, stderr strings.Builder
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &stderr
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "TERM=vt100", "CALLERS=own"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
