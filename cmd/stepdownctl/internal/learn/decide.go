package learn

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/watch/suggest"
)

// A decision makes a Table. It keeps all of an old one, which may be there for
// work that this run did not do.
type decision struct {
	cfg *config.Config
	*needs
	facts
	fresh      int      // how many entries the old table lacks
	bestEffort []string // the kinds of the keys that are added, and take a new kernel
}

func decide(cfg *config.Config, n needs, f facts) *Table {
	d := &decision{cfg: cfg, needs: &n, facts: f}
	paths := decidePaths(cfg, d.needs, f)
	t := &Table{name: f.place.member + "sandbox"}
	for _, access := range []confinement.Access{confinement.Read, confinement.Write, confinement.Execute} {
		t.keys = append(t.keys, d.pathKey(paths, access))
	}
	t.keys = append(t.keys, d.unixKey(paths))
	for _, kind := range portKinds {
		t.keys = append(t.keys, d.portKey(kind))
	}
	t.keys = append(t.keys, d.callKey())
	t.switches = d.switches()

	if f.landlock == 0 && !cfg.Sandbox.BestEffort {
		d.warn("this kernel has no Landlock, so the table will start the service only elsewhere")
	}
	if len(f.place.heirs) > 0 {
		d.warn("this table is for main, but is inherited by " + strings.Join(f.place.heirs, ", ") + "; learn one for each with --service")
	}
	switch {
	case f.old == nil:
	case d.fresh == 0:
		t.notes = []string{"The config's sandbox has all the rules that this run needed."}
	default:
		t.notes = []string{`The config's sandbox would have refused what is marked "new".`}
	}
	t.notes, t.warnings = slices.Concat(t.notes, n.notes, d.capabilityNotes()), n.warnings
	return t
}

// needsNewKernel keeps a key that we add from stopping the service on most machines.
func (d *decision) needsNewKernel(kind string) {
	if !d.cfg.Sandbox.IsBestEffort(kind) && !slices.Contains(d.bestEffort, kind) {
		d.bestEffort = append(d.bestEffort, kind)
	}
}

// switches returns the lines of the keys that grant nothing.
func (d *decision) switches() (lines []string) {
	for _, name := range []string{"mode", "system", "directories", "audit"} {
		if value, isSet := d.old[name]; isSet {
			lines = append(lines, name+" = "+value.String())
		}
	}
	old, isSet := d.old["best_effort"]
	if len(d.bestEffort) == 0 && isSet {
		return append(lines, "best_effort = "+old.String())
	}
	if len(d.bestEffort) == 0 {
		return lines
	}
	kinds := spelling{isArray: true}
	for _, kind := range slices.Concat(d.cfg.Sandbox.BestEffortFor, d.bestEffort) {
		kinds.elements = append(kinds.elements, suggest.Quote(kind))
	}
	return append(lines, comment("best_effort = "+kinds.String(), "so that it starts before Linux 7.2 too"))
}

// added words the reason for an entry that the config lacks.
func (d *decision) added(why string) string {
	if d.old == nil {
		return why
	}
	d.fresh++
	return "new: " + why
}

// kept returns a key's entries in the old table. used is given a table with one of
// them, and says for what that has expanded to whether the run needed it.
func (d *decision) kept(key string, used func(one *config.Sandbox) []bool) (items []item) {
	for _, element := range d.old[key].elements {
		it := item{value: element, why: "kept"}
		if uses := used(meaning(key, element)); len(uses) > 0 && uses[0] {
			it.why = "kept, and used"
		} else if len(uses) > 0 {
			it.why = "kept, but not used in this run"
		}
		items = append(items, it)
	}
	return items
}

func usesOf[T any](list *[]T, used func(T) bool) (uses []bool) {
	if list == nil {
		return nil
	}
	for _, element := range *list {
		uses = append(uses, used(element))
	}
	return uses
}

func pathsOf(table *config.Sandbox, access confinement.Access) *[]config.SandboxPath {
	return map[confinement.Access]*[]config.SandboxPath{
		confinement.Read: &table.Read, confinement.Write: &table.Write, confinement.Execute: &table.Execute, confinement.Connect: table.Unix,
	}[access]
}

func (d *decision) pathKey(p *pathRules, access confinement.Access) key {
	k := key{name: access.String()}
	k.items = d.kept(k.name, func(one *config.Sandbox) []bool {
		return usesOf(pathsOf(one, access), func(old config.SandboxPath) bool {
			return slices.Contains(p.used, confinement.Grant{Path: d.realPath(old.Path), Access: access, Optional: old.Optional})
		})
	})
	for _, r := range p.added[access] {
		why := d.reason(r)
		if pathsOf(d.cfg.Sandbox, access) != nil {
			why = d.added(why)
		}
		k.items = append(k.items, item{value: suggest.QuotePath(r.spelling()), why: why, warnings: d.dangers(p, r, access)})
	}
	return k
}

// unixKey writes a rule even for no socket, since a missing key allows all.
func (d *decision) unixKey(p *pathRules) key {
	k := d.pathKey(p, confinement.Connect)
	k.always = true
	if len(k.items) == 0 {
		k.why = "connects to no other's Unix socket, but for the system's logs and name services"
	}
	if d.cfg.Sandbox.Unix == nil {
		d.needsNewKernel("unix")
	}
	return k
}

func (d *decision) dangers(p *pathRules, r rule, access confinement.Access) (warnings []string) {
	if text := danger(r.path, access); text != "" {
		warnings = append(warnings, text)
	}
	if access == confinement.Write && d.holdsLaunch(r.path) {
		warnings = append(warnings, "holds the config or the command, which the service should not be able to replace")
	}
	overlapsWritable := slices.ContainsFunc(p.open, func(g confinement.Grant) bool {
		overlaps := confinement.Within(r.path, g.Path) || confinement.Within(g.Path, r.path)
		return overlaps && g.Access == confinement.Write
	})
	if access == confinement.Execute && overlapsWritable {
		warnings = append(warnings, "lets the service run what it writes")
	}
	return warnings
}

func (d *decision) holdsLaunch(directory string) bool {
	files := slices.Collect(maps.Keys(d.program))
	for _, name := range d.cfg.FileNames() {
		files = append(files, d.realPath(name))
	}
	return slices.ContainsFunc(files, func(file string) bool { return file != "" && confinement.Within(file, directory) })
}

var verbs = map[confinement.Access]string{
	confinement.Read: "reads", confinement.Write: "writes", confinement.Execute: "runs", confinement.Connect: "connects to",
}

// reason names the first few things that a rule is for.
func (d *decision) reason(r rule) string {
	verb := verbs[r.uses[0].act.access()]
	var names []string
	for _, u := range r.uses {
		name := u.path
		if changed := d.files[u]; changed != "" {
			name += "/" + changed
		}
		name = strings.TrimLeft(strings.TrimPrefix(name, r.path), "/")
		if name != "" {
			names = append(names, short(name))
		}
	}
	slices.Sort(names)
	names = slices.Compact(names)
	switch {
	case len(names) == 0 && d.look(r.path).kind == unix.S_IFDIR:
		return "lists it"
	case len(names) == 0:
		return verb + " it"
	case len(names) > 3:
		return fmt.Sprintf("%s %s, %s and %d more", verb, names[0], names[1], len(names)-2)
	}
	return verb + " " + strings.Join(names, ", ")
}

func (d *decision) callKey() key {
	k := key{name: "allow_syscalls"}
	made := slices.Collect(maps.Keys(d.calls))
	k.items = d.kept(k.name, func(one *config.Sandbox) []bool {
		dependsOnMachine := func(word string) bool { return word == confinement.Socketcall || word == confinement.Truncate }
		words := slices.DeleteFunc(one.AllowSyscalls, dependsOnMachine)
		return usesOf(&words, func(word string) bool {
			return slices.ContainsFunc(made, func(call string) bool { return call == word || confinement.GroupOf(call) == word })
		})
	})
	for _, group := range confinement.Refused(d.cfg.Sandbox.AllowSyscalls) {
		calls := slices.DeleteFunc(group.Calls, func(call string) bool { return !d.calls[call] })
		if len(calls) > 0 {
			k.items = append(k.items, item{value: suggest.Quote(group.Name), why: d.added("calls " + strings.Join(calls, ", "))})
		}
	}
	return k
}

func (d *decision) capabilityNotes() (notes []string) {
	var unused, unseen []string
	for _, c := range ((d.cfg.Capabilities | d.cfg.OptionalCapabilities) &^ d.caps).List() {
		if _, shows := capabilityCalls[c]; shows {
			unused = append(unused, configName(c))
		} else {
			unseen = append(unseen, configName(c))
		}
	}
	if unused != nil {
		notes = append(notes, "Kept capabilities that this run saw no use for: "+strings.Join(unused, ", ")+".")
	}
	if unseen != nil {
		notes = append(notes, "Kept capabilities whose use a trace cannot show: "+strings.Join(unseen, ", ")+". Try without.")
	}
	return notes
}

func configName(c model.Cap) string { return strings.TrimPrefix(strings.ToLower(c.String()), "cap_") }
