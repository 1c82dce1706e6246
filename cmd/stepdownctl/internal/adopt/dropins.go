package adopt

import (
	"fmt"
	"path"
	"slices"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// checkDropIns refuses where our drop-in and another would overrule each other. systemd
// applies them in the order of their file names, and only one of each name.
func (s *service) checkDropIns() error {
	if i := slices.IndexFunc(s.DropIns, hasOurName); i >= 0 {
		return hiddenByOurs(s.DropIns[i])
	}
	// Each of these must come before our lines. A filter's first line decides whether it
	// is an allow-list, and ours would make it one.
	earlier := unitfile.Settings{s.start.Setting}
	if filter := s.List("SystemCallFilter"); len(filter) > 0 {
		earlier = append(earlier, filter[0])
	}
	for _, line := range s.All("ExecPaths") {
		if line.Value == "" && len(s.List("NoExecPaths")) > 0 {
			earlier = append(earlier, line)
		}
	}
	for _, line := range earlier {
		if line.File != s.File && path.Base(line.File) > dropInName {
			return fault.Hint(line.Errorf("that file would overrule %s", dropInName), "rename it so that it sorts first, such as 50-override.conf")
		}
	}
	return nil
}

func hasOurName(file string) bool { return path.Base(file) == dropInName }

func hiddenByOurs(file string) error {
	return fault.Hint(fmt.Errorf("the new drop-in would hide %s, which has the same name", file), "rename that file")
}

// carriedKeys are those on which the config or the drop-in depends.
var carriedKeys = []string{"ExecStart", "User", "Group", "DynamicUser", "SyslogIdentifier", "SystemCallFilter", "ExecPaths", "NoExecPaths"}

// checkInstances refuses a template if one config cannot fit all its instances.
func (s *service) checkInstances(units unitfile.SearchPath) error {
	const hint = "adopt the instances one by one"
	if !s.Name.IsTemplate() {
		return nil
	}
	if own := units.InstanceFiles(s.Name); len(own) > 0 {
		return fault.Hint(fmt.Errorf("one instance has a unit file of its own, %s, whose command would be replaced too", own[0]), hint)
	}
	files, err := units.InstanceDropIns(s.Name)
	if err != nil {
		return err
	}
	for _, file := range files {
		if hasOurName(file) && path.Dir(path.Dir(file)) == unitDirectory {
			continue // that instance is adopted already, and its drop-in hides ours
		}
		if hasOurName(file) {
			return hiddenByOurs(file)
		}
		settings, err := unitfile.ReadSettings(file)
		if err != nil {
			return err
		}
		if own := settings.All(carriedKeys...); len(own) > 0 {
			return fault.Hint(own[0].Errorf("one instance has a value of its own, which a config for all would lose"), hint)
		}
	}
	return nil
}
