package safepath

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// refusals returns the questions that a path fails.
func refusals(t Trust, name string) string {
	walk := pathwalk.Look(name)
	var failed []string
	for i, err := range []error{t.CheckSymlinks(walk), t.CheckName(walk), t.CheckContent(walk)} {
		if err != nil {
			failed = append(failed, []string{"symlinks", "name", "content"}[i])
		}
	}
	return strings.Join(failed, " ")
}

func TestTheTwoQuestionsForEachSetOfPeople(t *testing.T) {
	dir := tree(t, "ln -s f real/l; install -m 664 /dev/null real/shared; install -o 1500 /dev/null real/theirs; "+
		"install -d -o 1500 home; touch home/f; ln -s f home/l; mkdir -m 1777 tmp; touch tmp/f; ln real/f tmp/hard; ln -s f tmp/l")
	confined := func(c Confined, writable string) Trust {
		c.Writable = []string{dir + writable}
		return Trust{Unprivileged: true, Trusted: []model.UID{1500}, Confined: []Confined{c}}
	}
	const all, both = "symlinks name content", "name content"
	for name, c := range map[string]struct {
		trust Trust
		want  map[string]string
	}{
		"anyone but root": {Trust{}, map[string]string{
			"real/l": "", "real/missing": "", "real/shared": "content", "real/theirs": "content", "home": "content", "home/f": both, "home/l": all,
			"home/missing": both, "home/../real/f": "", "tmp/f": "", "tmp/hard": both, "tmp/l": all, "tmp/missing": both,
		}},
		"once a directory is given away": {Trust{GivenAway: []string{dir + "/real"}}, map[string]string{"real": "content", "real/f": both, "real/l": all}},
		"nobody":                         {Trust{Unprivileged: true}, map[string]string{"home/l": "", "tmp/l": ""}},
		"a confined user":                {confined(Confined{UID: 1500}, ""), map[string]string{"real/l": "", "real/theirs": "content", "home/l": all}},
		"a user confined elsewhere":      {confined(Confined{UID: 1500}, "/real"), map[string]string{"home/l": "", "tmp/l": ""}},
		"a confined root":                {confined(Confined{}, "/real"), map[string]string{"real/l": all, "real": "content", "home/l": ""}},
		"a confined user past the modes": {confined(Confined{UID: 1500, IgnoresModes: true}, "/real"), map[string]string{"real/l": all}},
	} {
		for file, want := range c.want {
			if got := refusals(c.trust, dir+"/"+file); got != want {
				t.Errorf("%s, %s: refused for %q, want %q", name, file, got, want)
			}
		}
	}
}

func TestContentForOneUser(t *testing.T) {
	dir := tree(t, "install -m 664 -g 7 /dev/null group; install -m 646 /dev/null all; install -o 1500 /dev/null own; install -o 1600 /dev/null others")
	for _, c := range []struct {
		file     string
		gid      model.GID
		writable bool
	}{{"group", 7, true}, {"group", 8, false}, {"all", 8, true}, {"own", 8, true}, {"others", 8, false}} {
		if err := (Trust{}).CheckContentFor(1500, []model.GID{c.gid}, pathwalk.Look(dir+"/"+c.file)); (err != nil) != c.writable {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestAConfinedServicesSymlinkMayNotLeadOut(t *testing.T) {
	dir := tree(t, "mkdir own docs; touch own/f docs/f; ln -s f own/in; ln -s ../docs/f own/docs; ln -s ../real/f own/out; "+
		"ln -s ../real/no/../../own/f own/detour; chown -hR 1500 own")
	trust := Trust{Unprivileged: true, Confined: []Confined{{UID: 1500, Writable: []string{dir + "/own"}, Readable: []string{dir + "/own", dir + "/docs"}}}}
	for name, want := range map[string]string{"in": "true true", "docs": "true false", "out": "false false", "detour": "false false"} {
		read, write := trust.WalkToRead(dir+"/own/"+name), trust.WalkToWrite(dir+"/own/"+name)
		read.Close()
		write.Close()
		if got := fmt.Sprint(!errors.Is(read.Err, ErrUntrustedSymlink), !errors.Is(write.Err, ErrUntrustedSymlink)); got != want {
			t.Errorf("%s: got %v and %v", name, read.Err, write.Err)
		}
	}
}

func TestExistsFollowsNoLastSymlink(t *testing.T) {
	dir := tree(t, "ln -s nowhere dangling; ln -s real l; chown -h 1500 dangling l")
	for name, want := range map[string]string{"real/f": "true false", "real/no": "false false", "dangling": "true false", "l/f": "false true"} {
		exists, err := Trust{}.Exists(dir + "/" + name)
		if got := fmt.Sprint(exists, err != nil); got != want {
			t.Errorf("%s: got %t, %v", name, exists, err)
		}
	}
}

func TestWhichStepMayFixAnAnswer(t *testing.T) {
	dir := tree(t, "ln -s real l; mkdir right")
	changes := Changes{List: []Change{
		{Step: "new", Path: dir + "/real/a/b", Directory: true, Creates: true, SetsAccess: true},
		{Step: "chown", Path: dir + "/real", Directory: true, SetsAccess: true},
		{Step: "nothing", Path: dir + "/right", Directory: true},
	}}.WithFile("file", dir+"/l/x/log")
	for _, c := range []struct {
		name string
		err  error
		step string
	}{
		{"l/a/b", fs.ErrNotExist, "new"},
		{"real/a", unix.ENOENT, "new"},
		{"real/a/b/typo", unix.ENOENT, ""},
		{"real/x/log", unix.ENOENT, "file"},
		{"real/x", unix.ENOENT, ""},
		{"l/f", unix.EACCES, "chown"},
		{"right", unix.EACCES, ""},
		{"real/f", unix.EROFS, ""},
	} {
		if got := changes.MayFix(dir+"/"+c.name, c.err); got != c.step {
			t.Errorf("%s, %v: got %q, want %q", c.name, c.err, got, c.step)
		}
	}
	changes.Anything = "hook"
	if got := changes.MayFix(dir+"/right", unix.EROFS); got != "hook" {
		t.Errorf("after a hook: got %q", got)
	}
}
