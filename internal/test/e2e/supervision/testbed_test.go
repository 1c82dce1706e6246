package supervision

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// insideTestbed says that this process runs beside the private systemd, where
// every change to the file system is thrown away.
func insideTestbed() bool {
	return os.Getenv("STEPDOWN_TEST_INSIDE") != "" && strings.Contains(read("/proc/1/environ"), "container=with-systemd")
}

// enterTestbed boots one systemd, installs the programs there, and runs the
// calling test again beside it.
func enterTestbed(t *testing.T, runner string) {
	dir := testenv.Dir(t)
	testenv.NeedTool(t, "systemd-notify")
	testenv.NeedTool(t, "systemd-analyze")
	self, err := os.Executable()
	must(t, err)
	must(t, os.Mkdir(dir+"/units", 0o755))
	output(t, "cp", testenv.Repo("packaging", "stepdown@.service"), dir+"/units")
	output(t, "cp", testenv.Repo("docs", "systemd.md"), dir)
	// The testbed has a /tmp of its own, so the checkout may be out of its sight.
	for _, pkg := range []string{"cmd/stepdown", "cmd/stepdownctl", actorPackage} {
		output(t, "install", "-D", testenv.Build(t, pkg), dir+"/"+pkg)
	}
	output(t, "cp", self, dir+"/tests")
	_, subtests, _ := strings.Cut(flag.Lookup("test.run").Value.String(), "/")
	cmd := exec.Command(runner, dir+"/units", "sh", "-ec", `install cmd/* `+actorPackage+` /usr/bin; mkdir -p -m 755 /etc/stepdown /etc/credstore; exec "$@"`,
		"-", "./tests", "-test.v", "-test.parallel=6", "-test.timeout=8m", "-patience="+patience.String(), "-test.run=^"+t.Name()+"$/"+subtests)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "STEPDOWN_TEST_INSIDE=1", "CI=true", testenv.Prebuilt+"="+dir)
	out, err := cmd.CombinedOutput()
	t.Logf("%s", out)
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()+"/") {
		t.Errorf("beside systemd: %v", err)
	}
}

// A unit is a service of the private systemd. Its scene's output is the unit's.
type unit struct {
	*scene
	name string
}

var unitCount atomic.Int32

func newUnit(t *testing.T) *unit {
	u := &unit{newScene(t), fmt.Sprint("test", unitCount.Add(1))}
	t.Cleanup(func() {
		if t.Failed() {
			out, _ := exec.Command("journalctl", "--no-pager", "--lines=20", "--unit", u.name).CombinedOutput()
			t.Logf("%s\n%s", read("/etc/systemd/system/"+u.name+".service"), out)
		}
		_ = u.ctl("stop") // it may never have been installed
	})
	return u
}

// install uses the unit that stepdownctl writes for a config, then the lines.
func (u *unit) install(config string, lines ...string) *unit {
	u.file(".service", output(u.t, "stepdownctl", "unit", "-f", config)+"\n[Service]\nStandardOutput=append:"+u.dir+"/output\n"+strings.Join(lines, "\n"))
	return u
}

func (u *unit) file(suffix, text string) {
	write(u.t, "/etc/systemd/system/"+u.name+suffix, text+"\n")
}

// service installs a unit for a script.
func service(t *testing.T, script, rest string, lines ...string) *unit {
	u := newUnit(t)
	return u.install(u.config(script, rest), lines...)
}

func (u *unit) ctl(args ...string) error {
	if out, err := exec.Command("systemctl", append(args, u.name)...).CombinedOutput(); err != nil {
		return fmt.Errorf("systemctl %s: %w: %s", args, err, out)
	}
	return nil
}

func (u *unit) do(args ...string) *unit {
	u.t.Helper()
	must(u.t, u.ctl(args...))
	return u
}

func (u *unit) failsToStart() {
	u.t.Helper()
	if u.ctl("start") == nil {
		u.t.Fatal("the start succeeded")
	}
}

func (u *unit) show(property string) string {
	return output(u.t, "systemctl", "show", "--value", "--property", property, u.name)
}

func (u *unit) is(property, want string) {
	u.t.Helper()
	if got := u.show(property); got != want {
		u.t.Errorf("%s is %q, want %q", property, got, want)
	}
}

func (u *unit) becomes(property, want string) {
	u.t.Helper()
	eventually(u.t, property+"="+want, func() bool { return u.show(property) == want })
}

func (u *unit) stopsCleanly() {
	u.t.Helper()
	u.do("stop")
	u.is("ActiveState", "inactive")
	u.is("Result", "success")
}
