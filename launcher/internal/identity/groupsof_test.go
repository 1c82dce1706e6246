package identity

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

func TestGroupsOfNamesNoFileThatOthersChose(t *testing.T) {
	layout := exec.Command("sh", "-ec", "umask 022; chmod 755 . ..; mkdir -m 777 open; mkdir 'p[x]'; touch 'p[x]/hunter2'; ln -s '../p[x]' open/link")
	layout.Dir = t.TempDir()
	if out, err := layout.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	var facts start.Facts
	facts.Trust.Trusted = []model.UID{model.UID(os.Getuid())}
	for pattern, found := range map[string]bool{"open/link/*": false, "open/*/*": false, "*/link/h*": false, "p*/*": true, "*/hunter2": true, `p\[x]/h*`: true} {
		var remarks report.Remarks
		groups, err := Target{}.groupsOf(&config.Config{GroupsOf: []string{layout.Dir + "/" + pattern}}, &facts, &remarks)
		said := strings.Join(append(remarks.Warnings, remarks.Notes...), "\n")
		if named := strings.Contains(said, "hunter2: its group is root's"); err != nil || found != (len(groups) == 1 || named) || !found && strings.Contains(said, "hunter2") {
			t.Errorf("%s: got %v, %v with %q", pattern, groups, err, said)
		}
	}
}
