package unitfile

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// A SearchPath holds the directories of units, the one that wins first.
type SearchPath []string

// SystemPath asks systemd for its search path. It need not be running.
func SystemPath() (SearchPath, error) {
	out, err := exec.Command("systemd-analyze", "unit-paths").Output()
	if err != nil {
		return nil, fault.Hint(fmt.Errorf("cannot ask systemd-analyze where the units are: %w", err), "run this on the machine that has the unit")
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n"), nil
}

// Load reads a service as systemd would after a daemon-reload. An alias leads to
// the unit that it stands for.
func (p SearchPath) Load(name Name) (*Unit, error) {
	file, err := p.find(name)
	if err != nil {
		return nil, err
	}
	unit := &Unit{Name: name, File: file}
	// A symlink out of the search path is no alias, but a unit that is kept elsewhere.
	if own, err := ParseName(filepath.Base(file)); err == nil && p.holds(file) && own.IsTemplate() == name.template().IsTemplate() {
		unit.Name = own.withInstance(name.Instance())
	}
	if unit.Name != name {
		// The alias may point past a copy of the unit that wins over its target.
		if first, err := p.find(unit.Name); err == nil {
			unit.File = first
		}
	}
	unit.DropIns, err = p.dropIns(append([]Name{unit.Name}, p.aliases(unit.Name)...))
	if err != nil {
		return nil, err
	}
	unit.Settings, err = ReadSettings(append([]string{unit.File}, unit.DropIns...)...)
	return unit, err
}

func (p SearchPath) holds(file string) bool {
	return slices.ContainsFunc(p, func(dir string) bool { return pathwalk.Look(dir).Path() == filepath.Dir(file) })
}

// find returns the unit's file, with no symlink in its path.
func (p SearchPath) find(name Name) (string, error) {
	for _, candidate := range []Name{name, name.template()} {
		for _, dir := range p {
			walk := pathwalk.Look(filepath.Join(dir, string(candidate)))
			switch {
			case walk.Missing():
			case walk.Err != nil:
				return "", walk.Err
			case walk.Path() == os.DevNull:
				return "", fault.Hint(fmt.Errorf("%s is masked", name), "systemctl unmask undoes that")
			default:
				return walk.Path(), nil
			}
		}
	}
	return "", fault.Hint(fmt.Errorf("there is no unit %s", name), "systemctl list-unit-files --type=service lists them")
}

// aliases returns the other names of a unit, whose drop-ins apply to it too.
func (p SearchPath) aliases(name Name) (aliases []Name) {
	for _, dir := range p {
		entries, _ := os.ReadDir(dir) // most of them do not exist
		for _, entry := range entries {
			if entry.Type() != fs.ModeSymlink {
				continue
			}
			target := pathwalk.Look(filepath.Join(dir, entry.Name())).Path()
			if filepath.Base(target) == string(name.template()) {
				aliases = append(aliases, Name(entry.Name()).withInstance(name.Instance()))
			}
		}
	}
	return aliases
}

// dropIns returns the files in the order of their names. Of two with one name, the
// first that is found hides the other.
func (p SearchPath) dropIns(names []Name) ([]string, error) {
	var directories []string
	for _, name := range names {
		directories = append(directories, p.join(name.dropInDirectories()...)...)
	}
	byName := map[string]string{}
	for _, dir := range append(directories, p.join("service.d")...) {
		files, err := confFiles(dir)
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			if _, hidden := byName[filepath.Base(file)]; !hidden {
				byName[filepath.Base(file)] = file
			}
		}
	}
	var files []string
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		files = append(files, byName[name])
	}
	return files, nil
}

// InstanceDropIns returns the drop-ins that single instances of a template have.
func (p SearchPath) InstanceDropIns(template Name) (all []string, _ error) {
	for _, dir := range p {
		entries, _ := os.ReadDir(dir) // most of them do not exist
		for _, entry := range entries {
			name, isDropIns := strings.CutSuffix(entry.Name(), ".d")
			if !isDropIns || Name(name) == template || Name(name).template() != template {
				continue
			}
			files, err := confFiles(filepath.Join(dir, entry.Name()))
			if err != nil {
				return nil, err
			}
			all = append(all, files...)
		}
	}
	return all, nil
}

// InstanceFiles returns the unit files that instances have in place of their template's.
// The template's drop-ins apply to them all the same.
func (p SearchPath) InstanceFiles(template Name) (files []string) {
	for _, dir := range p {
		entries, _ := os.ReadDir(dir) // most of them do not exist
		for _, entry := range entries {
			name, err := ParseName(entry.Name())
			if err != nil || string(name) != entry.Name() || name == template || name.template() != template {
				continue
			}
			file := filepath.Join(dir, entry.Name())
			if target := pathwalk.Look(file).Path(); target != os.DevNull && filepath.Base(target) != string(template) {
				files = append(files, file)
			}
		}
	}
	return files
}

func (p SearchPath) join(names ...string) (paths []string) {
	for _, dir := range p {
		for _, name := range names {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths
}

func confFiles(dir string) (files []string, _ error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		if name := entry.Name(); strings.HasSuffix(name, ".conf") && !strings.HasPrefix(name, ".") {
			files = append(files, filepath.Join(dir, name))
		}
	}
	return files, nil
}
