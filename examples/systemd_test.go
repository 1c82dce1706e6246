package examples_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestNginxUnderSystemd(t *testing.T) {
	testenv.NeedTool(t, "nginx")
	testenv.NeedTool(t, "curl")
	underSystemd(t, "An nginx unit", "mkdir -p /var/www/html\n")
}

func TestPostgreSQLUnderSystemd(t *testing.T) {
	servers, _ := filepath.Glob("/usr/lib/postgresql/*/bin/postgres") // the pattern is sound
	if len(servers) == 0 {
		testenv.Skip(t, "the package postgresql")
	}
	major := strings.Split(servers[0], "/")[4]
	underSystemd(t, "A PostgreSQL unit", "export PG_MAJOR="+major+"\n"+
		"systemctl import-environment PG_MAJOR\n"+
		"mount -t tmpfs -o mode=755 tmpfs /var/lib/postgresql\n") // hides this machine's clusters
}

// underSystemd runs a section of the README with the unit that is shipped. What
// it writes outside its directory is discarded with the testbed.
func underSystemd(t *testing.T, heading, setUp string) {
	t.Parallel()
	testbed := testenv.WithSystemd(t)
	testenv.NeedTool(t, "ps")
	_, section, _ := strings.Cut(read(t, "examples", "systemd", "README.md"), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	s := sessionIn(t, section)

	tree, units := testenv.Dir(t), testenv.Dir(t)
	must(t, os.CopyFS(filepath.Join(tree, "examples"), os.DirFS(".")))
	must(t, os.Link(testenv.Build(t, "cmd/stepdown"), filepath.Join(tree, "stepdown")))
	unit := read(t, "packaging", "stepdown@.service")
	must(t, os.WriteFile(filepath.Join(units, "stepdown@.service"), []byte(unit), 0o644))

	const prelude = "set -e\ntrap 'journalctl --no-pager >&2' EXIT\ninstall stepdown /usr/bin\n"
	cmd := exec.Command(testbed, units, "bash", "-c", prelude+setUp+s.script())
	cmd.Dir, cmd.Env = tree, []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}
	s.check(t, cmd)
}
