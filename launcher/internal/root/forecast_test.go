package root

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// foresee checks a config in a new directory, for which @ stands, as a root with some
// capabilities would. Whoever runs the test counts as root, and no drop is made.
func foresee(t *testing.T, caps model.CapSet, layout, text string) (said string, err error) {
	t.Helper()
	dir := t.TempDir()
	t.Chdir(dir)
	if out, err := exec.Command("sh", "-ec", "umask 022; chmod 755 . ..; "+layout).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	cfg, err := config.Parse("c.toml", []byte(strings.ReplaceAll(text, "@", dir)), os.LookupEnv)
	if err != nil {
		t.Fatal(err)
	}
	l := Launch{Actor: new(start.Actor), User: identity.Target{Identity: creds.Identity{UID: 4321, GID: 4321}}}
	l.Creds.Effective, l.Paths.Trusted = caps, []creds.UID{creds.UID(os.Getuid())}
	folders, err := Directories(cfg, &l)
	if err != nil {
		t.Fatal(err)
	}
	before := listing(t)
	f := &Forecast{Launch: l, Remarks: new(report.Remarks)}
	if err = f.Check(slices.Concat(folders, SocketFiles(cfg, 3), Outputs(cfg), Hooks(cfg, service.Become{}))); err == nil {
		f.MustStayRoots(dir + "/etc/c.toml")
		_, err = f.Program(service.Spec{Args: append(cfg.Command, "true")}, service.Workdir{Path: cfg.Workdir})
	}
	if after := listing(t); after != before {
		t.Errorf("checking changed\n%s\ninto\n%s", before, after)
	}
	return strings.ReplaceAll(strings.Join(append(f.Remarks.Warnings, f.Remarks.Notes...), "\n"), dir, "@"), err
}

func listing(t *testing.T) string {
	t.Helper()
	out, err := exec.Command("find", ".", "-printf", "%p %U:%G %m %C@\n").Output()
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

func TestForecast(t *testing.T) {
	const (
		data     = "[[directory]]\npath = '@/data'\n"
		hook     = "[[before]]\ncommand = ['true']\n"
		rootHook = "[[before]]\nas = 'root'\ncommand = ['@/data/hook']\n"
		program  = "mkdir data; cp /bin/true data/hook"
	)
	socket := func(name, file string) string {
		return "[[socket]]\nname = '" + name + "'\nlisten = 'unix://" + file + "'\n"
	}
	for _, c := range []struct{ name, layout, config, refusal, remark string }{
		{name: "all in a directory that is still to come", config: "workdir = '@/data'\n[output]\nstdout = '@/data/log'\n" + data + socket("s", "@/data/s")},
		{name: "that is behind a link", layout: "mkdir volume; ln -s volume/app data", config: "workdir = '@/volume/app'\n" + data},
		{name: "that is named through a link", layout: "ln -s . here",
			config: "workdir = '@/here/data'\n[output]\nstdout = '@/here/data/log'\n" + data + socket("s", "@/here/data/s")},
		{name: "and has a directory made in it by that name", layout: "ln -s . here",
			config: "[output]\nstdout = '@/here/data/log'\n" + data + "[[directory]]\npath = '@/here/data/sub'"},
		{name: "output that is a link into it", layout: "ln -s data/out log", config: "[output]\nstdout = '@/log'\n" + data},
		{name: "one socket in it by two names", layout: "ln -s . here", config: data + socket("a", "@/data/s") + socket("b", "@/here/data/s"), refusal: "another [[socket]]"},
		{name: "that is also the output", layout: "ln -s . here", config: "[output]\nstdout = '@/here/data/s'\n" + data + socket("a", "@/data/s"), refusal: "has that path"},
		{name: "a workdir that nothing makes", config: "workdir = '@/data'", refusal: "cannot enter the workdir"},
		{name: "a workdir that is a file", layout: "touch data", config: "workdir = '@/data'", refusal: "not a directory"},
		{name: "output in a missing directory", config: "[output]\nstdout = '@/data/log'", refusal: "no such file"},
		{name: "output in a directory that is only on the way", config: "[output]\nstdout = '@/data/log'\n[[directory]]\npath = '@/data/sub'", refusal: "permission denied"},
		{name: "by another name too", layout: "ln -s . here", config: "[output]\nstdout = '@/here/data/log'\n[[directory]]\npath = '@/data/sub'", refusal: "permission denied"},
		{name: "unless that is handed over too", config: "[output]\nstdout = '@/data/log'\n[[directory]]\npath = '@/data/sub'\n" + data},
		{name: "output that is a directory", layout: "mkdir data", config: "[output]\nstdout = '@/data'", refusal: "is a directory"},
		{name: "output that will be a directory", config: "[output]\nstdout = '@/data'\n" + data, refusal: "makes a directory there"},
		{name: "output that will be a socket", config: "[output]\nstdout = '@/s'\n" + socket("s", "@/s"), refusal: "has that path"},
		{name: "one socket by two names", layout: "ln -s . here", config: socket("a", "@/s") + socket("b", "@/here/s"), refusal: "another [[socket]]"},
		{name: "a missing command", config: "command = ['nosuch']", refusal: "no such file"},
		{name: "which a hook may make", config: "command = ['nosuch']\n" + hook, remark: "cannot know whether a hook"},
		{name: "but not one that is skipped", config: "command = ['nosuch']\n" + hook + "creates = '@'", refusal: "no such file"},
		{name: "a missing hook", config: "[[before]]\ncommand = ['nosuch']", refusal: `the hook "nosuch"`},
		{name: "that is optional", config: "[[before]]\ncommand = ['nosuch']\noptional = true", remark: "will go on"},
		{name: "a missing hook directory", config: "[[before]]\nas = 'root'\nfolder = '@/no'"},
		{name: "a root hook", layout: program, config: rootHook},
		{name: "in a directory that is handed over", layout: program, config: data + rootHook, refusal: "is handed over"},
		{name: "as a hook directory", layout: program, config: data + "[[before]]\nas = 'root'\nfolder = '@/data'", refusal: "is handed over"},
		{name: "its interpreter behind a link there", layout: "mkdir data; ln -s /bin/sh data/sh; echo \"#!$PWD/data/sh\" >hook; chmod +x hook",
			config: data + "[[before]]\nas = 'root'\ncommand = ['@/hook']", refusal: "could have planted"},
		{name: "a root hook that starts in such a directory", config: "[[directory]]\npath = '@'\n" + hook + "as = 'root'", remark: "give the hook a workdir"},
		{name: "unless it has a workdir", layout: "mkdir etc; touch etc/c.toml", config: data + hook + "as = 'root'\nworkdir = '@/data'"},
		{name: "a root hook's creates is a link there", layout: "mkdir data; ln -s /nosuch data/mark", config: data + hook + "as = 'root'\ncreates = '@/data/mark'"},
		{name: "the config is handed over", layout: "mkdir etc; touch etc/c.toml", config: "[[directory]]\npath = '@/etc'", remark: "holds this config"},
		{name: "a link in a directory that is handed over", layout: "mkdir data; ln -s .. data/up", config: data + "[[directory]]\npath = '@/data/up/x'", refusal: "could have planted"},
	} {
		t.Run(c.name, func(t *testing.T) {
			said, err := foresee(t, model.AllCaps, c.layout, c.config)
			if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) ||
				!strings.Contains(said, c.remark) || c.remark == "" && said != "" {
				t.Errorf("got %v with %q", err, said)
			}
		})
	}
}

func TestForecastWithoutCapChown(t *testing.T) {
	const data = "[[directory]]\npath = '@/data'\n"
	if _, err := foresee(t, 0, "mkdir data", data); err == nil || !strings.Contains(err.Error(), "cannot change its owner") {
		t.Errorf("got %v", err)
	}
	if said, err := foresee(t, 0, "mkdir data", data+"optional = true"); err != nil || !strings.Contains(said, "will go on") {
		t.Errorf("optional: got %v with %q", err, said)
	}
}

func TestHookFolderListing(t *testing.T) {
	t.Chdir(t.TempDir())
	script := "touch 9 10 B a notes; chmod +x 9 10 B a; mkdir sub ..data; ln -s a link; ln -s nosuch dangling"
	if err := exec.Command("sh", "-ec", script).Run(); err != nil {
		t.Fatal(err)
	}
	commands, skipped, err := listFolder(".", func(string) error { return nil })
	if got := strings.Join(slices.Concat(commands...), " ") + " / " + strings.Join(skipped, " "); err != nil || got != "10 9 B a link / dangling notes sub" {
		t.Errorf("got %s, %v", got, err)
	}
}

// A group that the namespace does not map could not be taken back.
func TestAStartThatCannotActAsTheUserGoesAhead(t *testing.T) {
	facts := start.Facts{Creds: model.Root()}
	mapped := []model.Range{{First: 0, Count: 5000}}
	facts.Creds.Groups, facts.Creds.Namespace = []creds.GID{start.Overflow}, &model.Namespace{UIDs: mapped, GIDs: mapped}
	f := &Forecast{Remarks: new(report.Remarks)}
	f.Actor = facts.Actor(creds.Identity{UID: 4321, GID: 4321}, model.State{})

	if _, err := f.Program(service.Spec{Args: []string{"nosuch"}}, service.Workdir{}); err != nil || len(f.Remarks.Notes) != 1 {
		t.Errorf("got %v with %q", err, f.Remarks.Notes)
	}
	for _, try := range []func(func() error) error{f.RootThenUser, f.UserThenRoot} {
		runs := 0
		if err := try(func() error { runs++; return os.ErrPermission }); !os.IsPermission(err) || runs != 1 || f.Failure() != nil {
			t.Errorf("got %v after %d runs", err, runs)
		}
	}
}

func TestAStartWithoutRootForeseesItsOwnChmod(t *testing.T) {
	uid := creds.UID(os.Getuid())
	f := &Forecast{Remarks: new(report.Remarks)}
	f.Actor, f.User.UID, f.Paths.Unprivileged = new(start.Actor), uid, true
	d := directory{Directory: config.Directory{Path: t.TempDir(), Mode: new(config.Mode(0o711))}, forUser: true, onlyUsed: true}
	if err := d.Check(f); err != nil {
		t.Fatal(err)
	}
	if err := f.unlessMended(os.ErrPermission); err != nil {
		t.Errorf("what the new mode may allow is refused: %v", err)
	}
}
