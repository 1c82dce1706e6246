package containers_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestInstalled(t *testing.T) {
	got := containers.Installed("FROM x\nRUN apt-get update && apt-get install -y --no-install-recommends \\\n\tone two && rm three\n")
	if !slices.Equal(got, []string{"one", "two"}) {
		t.Errorf("got %q", got)
	}
}

// The examples' tests prove something only if the engine restricts containers as it
// does elsewhere, keeps them on overlayfs, and gives an image no other image's packages.
func TestEngine(t *testing.T) {
	containers.OnEach(t, func(t *testing.T, engine *containers.Engine) {
		context := testenv.Dir(t)
		text := "FROM " + containers.Debian + "\nRUN apt-get update && apt-get install -y busybox-static\nHEALTHCHECK CMD true\n"
		if err := os.WriteFile(filepath.Join(context, "Containerfile"), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		engine.Build(t, "web", context, "Containerfile")
		out, status := engine.Try(t, "run", "--rm", engine.Base(t), "sh", "-c", "command -v busybox || apt-get install -y busybox-static")
		if status == 0 || !strings.Contains(out, "Unable to locate package busybox-static") {
			t.Errorf("a base with no packages gave status %d:\n%s", status, out)
		}

		c := engine.Run(t, "--init", containers.QuickHealthCheck, "web", "sh", "-c", "trap 'exit 7' TERM; busybox httpd -f -h /etc & wait")
		c.Await(func() error {
			_, err := c.Client("busybox", "wget", "-O", "-", "http://"+containers.Address+"/passwd")
			return err
		})
		c.AwaitHealthy()
		if got := c.Exec("grep", "^Seccomp:", "/proc/1/status"); got != "Seccomp:\t2" {
			t.Errorf("the container has no filter: %s", got)
		}
		if got := c.Exec("stat", "--file-system", "--format=%T", "/"); got != "overlayfs" {
			t.Errorf("the container's root is on %s", got)
		}
		if status := c.Stop(); status != 7 {
			t.Errorf("status %d, want 7", status)
		}
	})
}
