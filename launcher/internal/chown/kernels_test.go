package chown

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// volumeScript builds a volume with every kind of entry, walks it with the program
// $1, and lists the totals, the mounts that were named and all that was changed.
// It is a script so that it can run under gVisor too.
const volumeScript = `
mount -t tmpfs none "$2" && cd "$2"
mkdir -p outside/dir top/sub top/bind top/tmpfs top/twins/bind
touch outside/file outside/linked outside/dir/file top/sub/file 'top/bound file' top/self 'top/twins/bound file'
ln outside/linked top/hard
ln -s ../outside/file top/symlink
mkfifo top/fifo
mount --bind outside/dir top/bind
mount --bind outside/file 'top/bound file'
mount --bind top/self top/self
mount -t tmpfs none top/tmpfs
touch top/tmpfs/file
(cd top && exec sh -ec "$3"'
exec "$0"' "$1") >report
cut -d' ' -f1,2 report | head -1
tail -1 report
find outside top -user 1234 | LC_ALL=C sort
`

const volumeOutcome = `12 7
["bind" "bound file" "self" "tmpfs"]
top/fifo
top/sub
top/sub/file
top/symlink
top/twins
top/twins/bind
top/twins/bound file
`

// walkVolume runs volumeScript below wrapper. prelude runs in the walk's process.
func walkVolume(t *testing.T, settings, prelude string, wrapper ...string) (string, error) {
	t.Helper()
	testenv.Long(t)
	testenv.NeedRoot(t)
	self, err := os.Executable()
	must(t, err)
	args := append(wrapper, "env", walkVariable+"=1234 true "+settings, "sh", "-ec", volumeScript, "sh", self, testenv.Dir(t), prelude)
	out, err := exec.Command(testenv.NeedTool(t, "unshare"), append([]string{"--mount", "--net"}, args...)...).CombinedOutput()
	return string(out), err
}

func TestSameOutcomeOnOlderKernels(t *testing.T) {
	statx := strconv.Itoa(unix.SYS_STATX)
	for _, kernel := range []struct{ name, refused, prelude string }{
		{"current", "", ""},
		{"no openat2", "openat2", ""},
		{"no statx", statx, ""},
		{"Linux 3.15", "openat2 " + statx, ""},
		{"Linux 3.10", "openat2 " + statx, "mount -t tmpfs none /proc/$$/fdinfo"},
	} {
		for _, errno := range []unix.Errno{unix.ENOSYS, unix.EPERM, unix.EINVAL} {
			t.Run(kernel.name+"/"+unix.ErrnoName(errno), func(t *testing.T) {
				out, err := walkVolume(t, fmt.Sprintf("%d %s", errno, kernel.refused), kernel.prelude)
				want(t, "outcome", out, volumeOutcome)
				must(t, err)
			})
		}
	}
}

func TestSameOutcomeUnderGVisor(t *testing.T) {
	out, err := walkVolume(t, "", "", testenv.GVisor(t)...)
	want(t, "outcome", out, volumeOutcome)
	must(t, err)
}

func TestRefusedWhereNothingTellsMountsApart(t *testing.T) {
	out, err := walkVolume(t, fmt.Sprintf("%d openat2 %d", unix.ENOSYS, unix.SYS_STATX), "mount -t tmpfs none /proc")
	if err == nil || !strings.Contains(out, "needs openat2 (Linux 5.6) or a mounted /proc") {
		t.Fatalf("%v\n%s", err, out)
	}
}
