package sandbox

import (
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// Each symlink appears after the plan, as it would before a restart.
func TestServicesSymlinkWidensNothing(t *testing.T) {
	for name, c := range map[string]struct{ table, swap string }{
		"at the end":             {"read = ['$DIR/data/sub']", "rm -r data/sub; ln -s ../private data/sub"},
		"on the way":             {"read = ['$DIR/data/sub/secret']", "rm -r data/sub; ln -s ../private data/sub"},
		"behind another symlink": {"read = ['$DIR/current']", "rm -r data/sub; ln -s ../private data/sub"},
		"by way of dots":         {"read = ['$DIR/data/sub/../private']", "rm -r data/sub; ln -s ../private data/sub"},
		"where it may be gone":   {"read = ['-$DIR/data/new']", "ln -s ../private data/new"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := tree(t, "mkdir -p data/sub data/private private; chmod 777 data; ln -s data/sub current; echo stolen >private/secret; : >data/sub/secret")
			r := plan(t, dir, "directory = [{path = '$DIR/data'}]\nsandbox."+c.table)
			shell(t, dir, c.swap)
			out, status := confined(t, r, "", "/bin/cat", dir+"/private/secret")
			contains(t, out, "will not follow the symlink "+dir+"/data/")
			if status == 0 || strings.Contains(out, "stolen") {
				t.Errorf("status %d, %q", status, out)
			}
		})
	}
}

func TestPlanRefusesTheServicesSymlink(t *testing.T) {
	needLandlock(t, withFiles)
	dir := tree(t, "mkdir -m 777 data; ln -s / data/cache")
	r, _, err := planWithRemarks(parse(t, dir, "sandbox.write = ['$DIR/data', '$DIR/data/cache']"))
	if r != nil || err == nil || !strings.Contains(err.Error(), "will not follow the symlink "+dir+"/data/cache") {
		t.Error(r, err)
	}
}

func TestOrdinarySymlinksAreFollowed(t *testing.T) {
	dir := tree(t, "mkdir -p data releases/5; echo page >releases/5/index; ln -s releases/5 current")
	r := plan(t, dir, "sandbox = {write = ['$DIR/data'], read = ['$DIR/current']}")
	if out, _ := confined(t, r, "", "/bin/cat", dir+"/current/index"); out != "page\n" {
		t.Error(out)
	}
}

func TestRootsSymlinkInAWritableDirectory(t *testing.T) {
	testenv.NeedRoot(t)
	dir := tree(t, "mkdir -m 755 data; mkdir wal; ln -s ../wal data/wal")
	grants := []confinement.Grant{{Path: dir + "/data", Access: confinement.Write}, {Path: dir + "/data/wal", Access: confinement.Write}}
	for user, refused := range map[User]bool{{UID: 1500}: false, {UID: 0}: true, {UID: 1500, IgnoresModes: true}: true} {
		if err := lookAt(grants, user, withoutRoot)[1].err; (err != nil) != refused {
			t.Errorf("for %+v: %v", user, err)
		}
	}
}

func TestConfinedLeavesOutWhatTheServiceRedirected(t *testing.T) {
	dir := tree(t, "mkdir -m 777 data; mkdir www; ln -s www current; ln -s ../elsewhere/new data/cache")
	cfg := parse(t, dir, "sandbox = {system = false, read = ['$DIR/current'], write = ['$DIR/data', '$DIR/data/cache', '$DIR/new']}")
	got := Confined(cfg.Sandbox, cfg, us, withoutRoot)
	writable := []string{dir + "/data", dir + "/new"}
	if !slices.Equal(got.Writable, writable) || !slices.Equal(got.Readable, append(writable, dir+"/www")) {
		t.Errorf("%+v", got)
	}
}

func TestOwnFileIsNeverADirectory(t *testing.T) {
	dir := tree(t, "mkdir socket")
	if got := lookAt(confinement.Own(confinement.Connect, dir+"/socket"), us, withoutRoot); got[0].err == nil {
		t.Error("a directory in place of the service's socket would get a rule")
	}
}

func TestUntrustedSystemSymlinkIsLeftOut(t *testing.T) {
	dir := tree(t, "mkdir -m 777 etc; mkdir private; ln -s ../private etc/resolv.conf; ln -s /usr/bin etc/localtime")
	r := plan(t, dir, "sandbox.write = ['$DIR/etc']")
	for _, name := range []string{"resolv.conf", "localtime"} {
		r.Grants = append(r.Grants, confinement.Grant{Path: dir + "/etc/" + name, Access: confinement.Read, Optional: true, Origin: confinement.FromSystem})
	}
	out, status := confined(t, r, "", "/bin/ls", dir+"/private")
	contains(t, out, "warning: the sandbox leaves out "+dir+"/etc/resolv.conf", "Permission denied")
	if status == 0 || strings.Contains(out, "localtime") {
		t.Errorf("status %d, %q", status, out)
	}
}
