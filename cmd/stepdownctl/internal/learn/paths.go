package learn

import (
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/watch/suggest"
)

// A directory takes the place of this many rules for files in it, or of this many
// for anything below it.
const manyFiles, manyRules = 3, 8

// A rule is a path for read, write, execute or unix, with the uses that call for it.
type rule struct {
	path    string
	uses    []use
	release release // if it is to be named by way of a symlink
}

func (r rule) spelling() string {
	return r.release.symlink + strings.TrimPrefix(r.path, r.release.directory)
}

// pathRules decides on the paths. It takes writing first and reading after it, since
// a rule for the one may cover the other.
type pathRules struct {
	*needs
	facts
	open  []confinement.Grant // by names with no symlink in them
	used  []confinement.Grant // those of open that covered a use
	added map[confinement.Access][]rule
}

var accesses = []confinement.Access{confinement.Write, confinement.Execute, confinement.Read, confinement.Connect}

func decidePaths(cfg *config.Config, n *needs, f facts) *pathRules {
	p := &pathRules{needs: n, facts: f, added: map[confinement.Access][]rule{}}
	table := *cfg.Sandbox
	table.Unix = cmp.Or(table.Unix, new([]config.SandboxPath)) // as the new table will have it
	for _, g := range confinement.GrantsOf(&table, cfg) {
		g.Path = f.realPath(g.Path)
		// A rule does not pass to what has taken its file's place.
		if g.Origin != confinement.FromKey || !f.appearedAfter(g.Path, n.started) {
			p.open = append(p.open, g)
		}
	}
	p.streams = slices.Clone(f.streams)
	for i, stream := range f.streams {
		p.streams[i] = f.realPath(stream)
	}
	uses := slices.SortedFunc(maps.Keys(n.files), func(a, b use) int { return cmp.Or(cmp.Compare(a.path, b.path), cmp.Compare(a.act, b.act)) })
	for _, access := range accesses {
		rules := map[string][]use{}
		for _, u := range uses {
			if u.act.access() != access || p.isAlwaysOpen(u) || p.cover(u.path, access) {
				continue
			}
			file := p.pathFor(u)
			if file != "" && !p.cover(file, access) {
				rules[file] = append(rules[file], u)
			}
		}
		p.added[access] = p.surviveDeployment(p.merge(rules), access)
		for _, r := range p.added[access] {
			p.open = append(p.open, confinement.Grant{Path: r.path, Access: access})
		}
	}
	return p
}

// isAlwaysOpen knows what a launch opens beside confinement.Grants.
func (p *pathRules) isAlwaysOpen(u use) bool {
	directory := path.Dir(u.path)
	switch {
	case slices.Contains(p.streams, u.path):
		return true
	case directory == "/dev/pts": // its own terminal, unless it has made others
		_, bySymlink := p.files[use{writes, "/dev/pts/ptmx"}]
		_, direct := p.files[use{writes, "/dev/ptmx"}]
		return !bySymlink && !direct
	case u.act == reads && strings.HasPrefix(path.Base(directory), "stepdown-accounts-"): // provide_account's copies
		return true
	}
	return p.program[u.path] && (u.act == reads || u.act == runs)
}

// cover reports whether an open path allows an access, and notes those that do as used.
func (p *pathRules) cover(file string, a confinement.Access) (covered bool) {
	// system = true lets nothing run that can be written.
	systemIsShut := a == confinement.Execute && confinement.Covered(p.open, file, confinement.Write)
	for _, g := range p.open {
		if !g.Covers(file, a) || (systemIsShut && g.Origin == confinement.FromSystem) {
			continue
		}
		covered = true
		if !slices.Contains(p.used, g) {
			p.used = append(p.used, g)
		}
	}
	return covered
}

// pathFor returns the narrowest path that will allow a use at the next start too,
// or "" for one that is better refused.
func (p *pathRules) pathFor(u use) string {
	file, name, access := u.path, path.Base(u.path), u.act.access()
	switch {
	case file == "/" && access == confinement.Read:
		p.note(`It listed /. That is left out, since read = ["/"] would open every file.`)
		return ""
	case suggest.IsCosmetic(file) && access == confinement.Write:
		p.note("It set its " + name + ` in /proc. That is left out: programs do without, and it takes write = ["/proc"].`)
		return ""
	case p.needsDirectory(u):
		file = path.Dir(file)
	}
	file = suggest.Lasting(file)
	for file != "/" && !p.wasThere(file) {
		file = path.Dir(file)
	}
	return file
}

// wasThere reports whether a rule could have held a path, which takes what is there
// when the service starts.
func (p *pathRules) wasThere(file string) bool {
	kind := p.look(file).kind
	return kind != 0 && kind != unix.S_IFLNK && !p.appearedAfter(file, p.started)
}

// needsDirectory reports whether a file is likely to be missing next time, or to be
// replaced: one that is new, a socket, a log, or one in the service's own directory.
func (p *pathRules) needsDirectory(u use) bool {
	n, directory := p.look(u.path), path.Dir(u.path)
	if u.act == connects {
		return !suggest.IsShared(directory)
	}
	if (u.act != writes && u.act != appends) || n.kind != unix.S_IFREG || strings.HasPrefix(u.path, "/proc/") || strings.HasPrefix(u.path, "/sys/") {
		return false
	}
	mayBeNew := p.look(directory).modified.After(p.launched) && (n.born.IsZero() || n.born.After(p.launched))
	isOwn := n.owner != 0 && p.look(directory).owner == n.owner
	return mayBeNew || (!suggest.IsShared(directory) && (isOwn || u.act == appends))
}

// merge puts directories in the place of many paths, from the deepest up, and drops
// each rule that lies within another.
func (p *pathRules) merge(rules map[string][]use) []rule {
	children := map[string][]string{}
	known := map[string]bool{"/": true}
	for _, file := range slices.Sorted(maps.Keys(rules)) {
		for ; !known[file]; file = path.Dir(file) {
			known[file] = true
			children[path.Dir(file)] = append(children[path.Dir(file)], file)
		}
	}
	var visit func(directory string) []rule
	visit = func(directory string) (below []rule) {
		files := 0
		for _, child := range children[directory] {
			below = append(below, visit(child)...)
			if len(children[child]) == 0 && p.look(child).kind == unix.S_IFREG {
				files++
			}
		}
		uses, named := rules[directory]
		isTree := len(below) >= manyRules && len(children[directory]) > 1
		replaces := (files >= manyFiles || isTree) && !suggest.IsShared(directory)
		if !named && !replaces {
			return below
		}
		for _, r := range below {
			uses = append(uses, r.uses...)
		}
		return []rule{{path: directory, uses: uses}}
	}
	return visit("/")
}
