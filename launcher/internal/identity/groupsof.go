package identity

import (
	"fmt"
	"path/filepath"
	"slices"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// groupsOf returns the groups of the files that the key groups_of names. The
// service must have no say in them, or it could join any group at its next start.
// The tables count as applied already, so that the first start and the second agree.
func (t Target) groupsOf(cfg *config.Config, facts *start.Facts, remarks *report.Remarks) ([]creds.GID, error) {
	if len(cfg.GroupsOf) == 0 {
		return nil, nil
	}
	tables, err := t.Directories(cfg)
	if err != nil {
		return nil, err
	}
	finder := groupFinder{facts: facts, trust: facts.Trust, remarks: remarks}
	for _, d := range tables {
		change := t.change(d)
		if !change.Directory {
			continue
		}
		if change.GivesAway || d.Want.UID == t.UID { // a service that runs as root is given them too
			finder.trust.GivenAway = append(slices.Clip(finder.trust.GivenAway), change.Path)
		}
		if !d.KeepGroup && !facts.Trust.Unprivileged {
			d.Path = change.Path
			finder.regrouped = append(finder.regrouped, d)
		}
	}
	for _, pattern := range cfg.GroupsOf {
		if err := finder.addMatches(pattern); err != nil {
			return nil, fmt.Errorf("groups_of: %q: %w", pattern, err)
		}
	}
	return finder.groups, nil
}

type groupFinder struct {
	facts     *start.Facts
	trust     safepath.Trust
	regrouped []Directory // the tables that set a group, by their real paths
	remarks   *report.Remarks
	groups    []creds.GID
}

func (f *groupFinder) addMatches(pattern string) error {
	if _, err := filepath.Match(pattern, ""); err != nil { // Glob stops looking where nothing matches
		return err
	}
	names, err := filepath.Glob(pattern)
	if len(names) == 0 {
		names = []string{pattern} // the walk will say why
	}
	for _, name := range names {
		walk := pathwalk.Look(name)
		untrusted := f.trust.CheckName(walk)
		if untrusted == nil || (walk.Missing() && len(walk.Symlinks()) == 0) {
			f.add(name, walk, untrusted == nil)
			continue
		}
		if f.trust.CheckName(pathwalk.Look(filepath.Dir(name))) != nil {
			name = pattern // the match may be from a directory that only root can list
		}
		warning := fmt.Sprintf("groups_of skips %s: someone other than root could have put it there: %v", name, untrusted)
		if !slices.Contains(f.remarks.Warnings, warning) {
			f.remarks.Warn(warning)
		}
	}
	return err
}

func (f *groupFinder) add(name string, walk *pathwalk.Result, trusted bool) {
	skips := "groups_of skips " + name + ": "
	gid, set := f.groupFromTable(walk)
	if !set {
		gid = creds.GID(walk.End.Stat.Gid)
	}
	switch {
	case walk.Missing() && (!set || !trusted):
		f.remarks.Note(skips + "there is no such file")
	case walk.Err != nil && !set:
		f.remarks.Warn(skips + walk.Err.Error())
	case gid == 0:
		f.remarks.Note(skips + "its group is root's")
	case !set && start.MayBeUnmappedGID(f.facts.Creds, gid):
		f.remarks.Warn(fmt.Sprintf("%sits group shows as %d, as those do that have no ID in this user namespace", skips, gid))
	default:
		f.groups = append(f.groups, gid)
	}
}

// groupFromTable returns the group that the innermost table will give to a file.
func (f *groupFinder) groupFromTable(walk *pathwalk.Result) (gid creds.GID, set bool) {
	var innermost string
	for _, d := range f.regrouped {
		inside := d.Recursive == config.RecurseAlways && walk.Err == nil && !walk.End.MountRoot && confinement.Within(walk.Path(), d.Path)
		if (inside || walk.Path() == d.Path) && len(d.Path) >= len(innermost) {
			gid, set, innermost = d.Want.GID, true, d.Path
		}
	}
	return gid, set
}
