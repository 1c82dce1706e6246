package identity

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/launcher/internal/dirlist"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// groupsOf returns the groups of the files that the key groups_of names. The
// service must have no say in them, or it could join any group at its next start.
func groupsOf(cfg *config.Config, facts *start.Facts, remarks *report.Remarks) (groups []creds.GID, err error) {
	// The directories that this launch hands over count as the service's already, so
	// that the first start and the second agree.
	paths := facts.Paths
	for _, d := range cfg.Directories {
		if d.Owner == "" {
			paths.HandedOver = append(paths.HandedOver, path.Clean(d.Path))
		}
	}
	for _, pattern := range cfg.GroupsOf {
		if _, err := path.Match(pattern, ""); err != nil {
			return nil, fmt.Errorf("groups_of: %q: %w", pattern, err)
		}
		names := expand(pattern, paths)
		if len(names) == 0 {
			remarks.Note("groups_of skips " + pattern + ": there is no such file")
		}
		for _, name := range names {
			switch gid, err := groupOf(name, paths); {
			case errors.Is(err, fs.ErrNotExist):
				remarks.Note("groups_of skips " + name + ": there is no such file")
			case err != nil:
				remarks.Warn(fmt.Sprintf("groups_of skips %s: %v", name, err))
			case gid == 0:
				remarks.Note("groups_of skips " + name + ": its group is root's")
			case facts.Creds.Namespace != nil && !start.Maps(facts.Creds.Namespace.GIDs, uint32(gid)):
				remarks.Warn("groups_of skips " + name + ": its group has no ID in this user namespace")
			case gid == start.Overflow && facts.Creds.Namespace != nil:
				remarks.Warn("groups_of skips " + name + ": its group shows as 65534, as those do that this user namespace does not map")
			default:
				groups = append(groups, gid)
			}
		}
	}
	return groups, nil
}

// expand is filepath.Glob, but lists no directory that others could have put in its
// place. It returns such a directory itself, for groupOf to refuse.
func expand(pattern string, paths safepath.Walker) (names []string) {
	if !strings.ContainsAny(pattern, `*?[\`) {
		return []string{pattern}
	}
	above, last := path.Split(strings.TrimRight(pattern, "/"))
	for _, folder := range expand(above, paths) {
		if _, err := groupOf(folder, paths); errors.Is(err, safepath.ErrPlanted) {
			names = append(names, folder)
			continue
		} else if err != nil {
			continue
		}
		entries, _ := dirlist.Names(folder) // what cannot be listed holds no match
		for _, entry := range entries {
			if matches, _ := path.Match(last, entry); matches { // the caller has checked the pattern
				names = append(names, strings.TrimSuffix(folder, "/")+"/"+entry)
			}
		}
	}
	return names
}

func groupOf(name string, paths safepath.Walker) (creds.GID, error) {
	n, err := paths.Resolve(name, nil)
	if err != nil {
		return 0, err
	}
	defer n.Close()
	if !n.Settled() {
		return 0, safepath.ErrPlanted
	}
	return creds.GID(n.Stat.Gid), nil
}
