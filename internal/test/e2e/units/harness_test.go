// These tests run what stepdownctl adopt and stepdownctl unit write, under a private
// systemd. Each is a bash script in testdata, which ends at its first failure.
package units

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// play runs a script beside systemd, after testdata/common.sh. The files are copied to
// its working directory, since the test bed hides this machine's units.
func play(t *testing.T, testbed, script string, files ...string) {
	t.Helper()
	dir := testenv.Dir(t)
	files = append(files, testenv.Build(t, "cmd/stepdown"), testenv.Build(t, "cmd/stepdownctl"), "testdata/common.sh", "testdata/"+script)
	if out, err := exec.Command("cp", append(files, dir)...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	if err := os.Mkdir(dir+"/units", 0o755); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(testbed, "units", "bash", "-c", ". ./common.sh; . ./"+filepath.Base(script))
	cmd.Dir, cmd.Env = dir, []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}
	out, err := cmd.CombinedOutput()
	t.Logf("%s", out)
	if err != nil {
		t.Error(err)
	}
}

// onBoth plays a script under this machine's systemd, and under 257.
func onBoth(t *testing.T, script string, files ...string) {
	t.Parallel()
	t.Run("this machine's systemd", func(t *testing.T) { play(t, testenv.WithSystemd(t), script, files...) })
	t.Run("systemd 257", func(t *testing.T) { play(t, testenv.WithSystemd257(t), script, files...) })
}
