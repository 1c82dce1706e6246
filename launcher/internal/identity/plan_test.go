package identity

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

func plan(t *testing.T, from model.State, text string) (Target, string, error) {
	t.Helper()
	cfg, err := config.Parse("c.toml", []byte("lookup = 'files'\n"+text), func(string) (string, bool) { return "", false })
	if err != nil {
		t.Fatal(err)
	}
	var remarks report.Remarks
	target, err := Plan(cfg, &start.Facts{Creds: from, Trust: start.Trust(from)}, &remarks)
	return target, strings.Join(append(remarks.Warnings, remarks.Notes...), "\n"), err
}

func TestTargets(t *testing.T) {
	const numbers = "user = 4321\ngroup = 4322\n"
	root := model.Root()
	withGroups, limited := root, root
	withGroups.Groups = []model.GID{0, 44}
	limited.Permitted = model.Caps(model.CapSetUID, model.CapSetGID, model.CapNetRaw)
	limited.Effective = limited.Permitted
	stranger, _ := model.Linux().Apply(root, model.Setresuid(12345, 12345, 12345))

	for name, c := range map[string]struct {
		from                 model.State
		config, want, remark string
	}{
		"numbers":               {root, numbers, "4321:4322 [4322] none", ""},
		"uid and gid":           {root, "user = 'root'\naccount_groups = false\nuid = 7\ngid = 8", "root (7:8) [8] none", ""},
		"empty uid and gid":     {root, numbers + `uid = "${PUID:-}"` + "\n" + `gid = ""`, "4321:4322 [4322] none", ""},
		"uid 0":                 {root, numbers + "uid = 0", "0:4322 [4322] none", "runs as root"},
		"inherited groups":      {withGroups, numbers + "inherit_groups = true", "4321:4322 [44 4322] none", ""},
		"optional capabilities": {limited, numbers + "optional_capabilities = ['net_raw', 'ipc_lock']", "4321:4322 [4322] net_raw", "without the optional capability ipc_lock"},
		"one that leads back":   {limited, numbers + "optional_capabilities = ['setuid']", "4321:4322 [4322] none", "would not be permanent"},
		"continuing":            {stranger, numbers + "if_unprivileged = 'continue'\ncapabilities = ['net_raw']", "12345:0 [] none", "goes without net_raw"},
		"continuing with a gid": {stranger, numbers + "if_unprivileged = 'continue'\ngid = 7", "12345:0 [] none", "uid and gid have no effect"},
		"continuing with a uid": {stranger, numbers + "if_unprivileged = 'continue'\nuid = 7", "12345:0 [] none", "uid and gid have no effect"},
		"not continuing":        {stranger, numbers, "without CAP_SETUID", ""},
		"root never continues":  {model.State{}, numbers + "if_unprivileged = 'continue'", "cannot become 4321:4322", ""},
		"a missing groups_of":   {root, numbers + "groups_of = ['/nosuch/*']", "4321:4322 [4322] none", "no such file"},
		"groups_of and gid 0":   {root, numbers + "groups_of = ['/']", "4321:4322 [4322] none", "its group is root's"},
	} {
		target, remarks, err := plan(t, c.from, c.config)
		got := fmt.Sprintf("%s %v %s", target, target.Groups, target.Final.Permitted)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) || !strings.Contains(remarks, c.remark) || c.remark == "" && remarks != "" {
			t.Errorf("%s: got %s with %q", name, got, remarks)
		}
	}
}

func TestGroupsOfIgnoresWhatOthersCouldHavePlaced(t *testing.T) {
	dir := t.TempDir()
	if err := os.Chmod(dir, 0o777); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(dir+"/file", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink("/dev/tty", dir+"/link"); err != nil {
		t.Fatal(err)
	}
	target, remarks, err := plan(t, model.Root(), "user = 4321\ngroup = 4322\ngroups_of = ['"+dir+"/*']")
	if err != nil || len(target.Groups) != 1 || strings.Count(remarks, "could have put") != 2 {
		t.Errorf("got %v, %v with %q", target.Groups, err, remarks)
	}
}

func TestOwnerFollowsTheServicesNumbers(t *testing.T) {
	target, _, err := plan(t, model.Root(), "user = 'root'\nuid = 7\ngid = 8")
	if err != nil {
		t.Fatal(err)
	}
	for spec, want := range map[string]Owner{"": {7, 8}, "root": {7, 8}, "root:root": {7, 8}, "root:0": {7, 0}, "0:0": {0, 0}, "4321:9": {4321, 9}} {
		if got, err := target.Owner(spec); got != want || err != nil {
			t.Errorf("%q: got %v, %v", spec, got, err)
		}
	}
	if _, err := target.Owner("no-such-account"); err == nil {
		t.Error("an unknown owner was taken")
	}
}

func TestAccountChangesThatTheServiceMisses(t *testing.T) {
	before := creds.Identity{UID: 1, GID: 1, Groups: []creds.GID{1}}
	target := Target{Identity: creds.Identity{UID: 2, GID: 1, Groups: []creds.GID{1, 5}}}
	for want, after := range map[string]creds.Identity{
		"renumbered": {UID: 3, GID: 1},
		"group 6":    {UID: 1, GID: 1, Groups: []creds.GID{1, 6}},
	} {
		if got := target.Outdated(before, after); !strings.Contains(got, want) {
			t.Errorf("%+v: got %q", after, got)
		}
	}
	for _, after := range []creds.Identity{before, target.Identity} {
		if got := target.Outdated(before, after); got != "" {
			t.Errorf("%+v: got %q", after, got)
		}
	}
}
