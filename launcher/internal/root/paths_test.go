package root

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// launchFromClosedFolder starts in a directory that only the user may enter, as a root
// that can do nothing but drop.
func launchFromClosedFolder(t *testing.T, hooks string) (said string, err error) {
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

func TestARootHookLeavesAFolderThatIsClosedToRoot(t *testing.T) {
	said, err := launchFromClosedFolder(t, "[[before]]\nas = 'root'\nworkdir = '/'\ncommand = ['pwd']\n[[before]]\ncommand = ['pwd']")
	if err != nil || said != "/\n@/closed\nstarted\n" {
		t.Errorf("got %v: %s", err, said)
	}
}

func TestOptionalDoesNotCoverOurOwnFailures(t *testing.T) {
	h, host := &hook{Hook: config.Hook{Optional: true}}, new(Host)
	if err := h.forgive(host, os.ErrPermission); err != nil {
		t.Errorf("the hook's own failure: %v", err)
	}
	if h.forgive(host, fmt.Errorf("the hook failed: %w", errNoWayBack)) == nil {
		t.Error("the launch goes on in the hook's workdir")
	}
	host.Actor = start.Facts{Creds: model.Root()}.Actor(creds.Identity{UID: model.NoUID}, model.State{})
	if h.forgive(host, host.AsUser(func() error { return nil })) == nil {
		t.Error("a directory's next hook runs after a change of identity has failed")
	}
}
