package root

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// launchFromClosedDirectory starts in a directory that only the user may enter, as a root
// that can do nothing but drop.
func launchFromClosedDirectory(t *testing.T, hooks string) (said string, err error) {
	t.Helper()
	testenv.NeedRoot(t)
	setpriv, stepdown, dir := testenv.NeedTool(t, "setpriv"), testenv.Build(t, "cmd/stepdown"), testenv.Dir(t)
	text := "user = 4321\ngroup = 4321\ncommand = ['/bin/echo', 'started']\n" + strings.ReplaceAll(hooks, "@", dir)
	for _, err := range []error{os.WriteFile(dir+"/c.toml", []byte(text), 0o644), os.Mkdir(dir+"/closed", 0o700), os.Chown(dir+"/closed", 4321, 4321)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.Command(setpriv, "--bounding-set", "-all,+setuid,+setgid", stepdown, "-f", dir+"/c.toml")
	cmd.Dir = dir + "/closed"
	out, err := cmd.CombinedOutput()
	return strings.ReplaceAll(string(out), dir, "@"), err
}

func TestARootHookLeavesADirectoryThatIsClosedToRoot(t *testing.T) {
	said, err := launchFromClosedDirectory(t, "[[before]]\nas = 'root'\nworkdir = '/'\ncommand = ['pwd']\n[[before]]\ncommand = ['pwd']")
	if err != nil || said != "/\n@/closed\nstarted\n" {
		t.Errorf("got %v: %s", err, said)
	}
}
