package learn

import (
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/watch/suggest"
)

// A release is a directory that a symlink near it leads to, as in current -> releases/1
// or app -> app-1.2. A deployment makes another, and moves the symlink.
type release struct{ symlink, directory string }

// releaseOf returns the outermost release that holds a path, or the zero value. It
// does not ask how the service named the path: many resolve the symlink first.
func (p *pathRules) releaseOf(file string) (found release) {
	for directory := file; directory != "/"; directory = path.Dir(directory) {
		// Each version has a name of its own, unlike the target of /var/run -> /run.
		if !strings.ContainsAny(path.Base(directory), "0123456789") || p.look(directory).kind != unix.S_IFDIR {
			continue
		}
		parent := path.Dir(directory)
		for _, symlink := range append(p.symlinks(parent), p.symlinks(path.Dir(parent))...) {
			if p.realPath(symlink) == directory && suggest.Lasting(symlink) == symlink {
				found = release{symlink, directory}
			}
		}
	}
	return found
}

// surviveDeployment rewrites the rules that would hold one release only. To read or
// run, it opens the directory of all releases, so that a running service can follow.
// Where that is too wide it names the symlink, which each start resolves anew.
func (p *pathRules) surviveDeployment(rules []rule, access confinement.Access) []rule {
	widened := map[string][]use{}
	for _, r := range rules {
		all := path.Dir(p.releaseOf(r.path).directory)
		isCode := access == confinement.Read || access == confinement.Execute
		if isCode && path.IsAbs(all) && !suggest.IsShared(all) {
			r.path = all
		}
		widened[r.path] = append(widened[r.path], r.uses...)
	}
	rules = p.merge(widened)
	for i, r := range rules {
		rules[i].release = p.releaseOf(r.path)
	}
	return rules
}
