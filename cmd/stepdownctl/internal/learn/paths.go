package learn

import (
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/confinement"
)

// A directory takes the place of this many rules for files in it, or of this many
// for anything below it.
const manyFiles, manyRules = 3, 8

// A rule is a path for read, write or execute, with the uses that call for it.
type rule struct {
	path string
	uses []use
}

// pathRules decides on the paths. It takes writing first and reading last, since
// a rule for the one may cover the other.
type pathRules struct {
	*needs
	facts
	open  []confinement.Grant // by names with no link in them
	used  []confinement.Grant // those of open that covered a use
	added map[confinement.Access][]rule
}

var accesses = []confinement.Access{confinement.Write, confinement.Execute, confinement.Read}

func decidePaths(cfg *config.Config, n *needs, f facts) *pathRules {
	p := &pathRules{needs: n, facts: f, added: map[confinement.Access][]rule{}}
	for _, g := range confinement.Grants(cfg) {
		g.Path = f.realPath(g.Path)
		// A rule does not pass to what has taken its file's place.
		if g.Origin != confinement.FromKey || !f.look(g.Path).born.After(n.started) {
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
			if u.act.access() != access || p.isAlwaysOpen(u) || p.isCovered(u.path, access) {
				continue
			}
			if file := p.pathFor(u); file != "" && !p.isCovered(file, access) {
				rules[file] = append(rules[file], u)
			}
		}
		p.added[access] = p.merge(rules)
		for _, r := range p.added[access] {
			p.open = append(p.open, confinement.Grant{Path: r.path, Access: access})
		}
	}
	return p
}

// isAlwaysOpen knows what a launch opens beside confinement.Grants.
func (p *pathRules) isAlwaysOpen(u use) bool {
	folder := path.Dir(u.path)
	switch {
	case slices.Contains(p.streams, u.path):
		return true
	case folder == "/dev/pts": // its own terminal, unless it has made others
		_, byLink := p.files[use{writes, "/dev/pts/ptmx"}]
		_, direct := p.files[use{writes, "/dev/ptmx"}]
		return !byLink && !direct
	case u.act == reads && strings.HasPrefix(path.Base(folder), "stepdown-accounts-"): // provide_account's copies
		return true
	}
	return p.program[u.path] && (u.act == reads || u.act == runs)
}

func (p *pathRules) isCovered(file string, a confinement.Access) (covered bool) {
	// system = true lets nothing run that can be written.
	shut := a == confinement.Execute && slices.ContainsFunc(p.open, func(g confinement.Grant) bool { return g.Covers(file, confinement.Write) })
	for _, g := range p.open {
		if !g.Covers(file, a) || shut && g.Origin == confinement.FromSystem {
			continue
		}
		if covered = true; !slices.Contains(p.used, g) {
			p.used = append(p.used, g)
		}
	}
	return covered
}

// pathFor returns the narrowest path that will allow a use at the next start too,
// or "" for one that is better refused.
func (p *pathRules) pathFor(u use) string {
	file, name := u.path, path.Base(u.path)
	switch {
	case file == "/" && u.act.access() == confinement.Read:
		p.note(`It listed /. That is left out, since read = ["/"] would open every file.`)
		return ""
	case strings.HasPrefix(file, "/proc/") && u.act.access() == confinement.Write && (name == "comm" || name == "coredump_filter"):
		p.note("It set its " + name + ` in /proc. That is left out: programs do without, and it takes write = ["/proc"].`)
		return ""
	case u.act == mayMake && p.mayHaveMade(file):
		file = path.Dir(file)
	}
	for above := file; above != "/"; above = path.Dir(above) {
		if isFleeting(above) {
			file = path.Dir(above)
		}
	}
	// A rule holds what is there when the service starts.
	for n := p.look(file); file != "/" && (n.kind == 0 || n.kind == unix.S_IFLNK || n.born.After(p.started)); n = p.look(file) {
		file = path.Dir(file)
	}
	return file
}

// mayHaveMade reports whether a file opened with O_CREAT calls for its directory:
// because it is new, or because the directory is the service's own, where the file
// may be missing or rotated next time.
func (p *pathRules) mayHaveMade(file string) bool {
	n, folder := p.look(file), path.Dir(file)
	if n.kind != unix.S_IFREG {
		return false
	}
	return n.born.IsZero() || n.born.After(p.launched) || !isShared(folder) && n.owner != 0 && p.look(folder).owner == n.owner
}

// isFleeting reports whether the last name of a path is of no use in a rule: a
// process, a terminal, a version of a Kubernetes volume, or what TOML cannot spell.
func isFleeting(file string) bool {
	folder, name := path.Split(file)
	isNumber := strings.Trim(name, "0123456789") == ""
	return isNumber && (folder == "/proc/" || folder == "/dev/pts/") || strings.HasPrefix(name, "..2") || !utf8.ValidString(name)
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
	var visit func(folder string) []rule
	visit = func(folder string) (below []rule) {
		files := 0
		for _, child := range children[folder] {
			if below = append(below, visit(child)...); len(children[child]) == 0 && p.look(child).kind == unix.S_IFREG {
				files++
			}
		}
		uses, named := rules[folder]
		isMany := files >= manyFiles || len(below) >= manyRules && len(children[folder]) > 1
		if !named && (!isMany || isShared(folder)) {
			return below
		}
		for _, r := range below {
			uses = append(uses, r.uses...)
		}
		return []rule{{folder, uses}}
	}
	return visit("/")
}
