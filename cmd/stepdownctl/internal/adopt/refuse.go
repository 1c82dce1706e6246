package adopt

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher"
)

// What the Go runtime needs to start. Below these it crashes, with no useful message.
const (
	leastThreads      = 16
	leastAddressSpace = 2 << 30
)

// checkSettings refuses a unit under which stepdown itself could not run. All other
// settings stay in the unit, and reach the service through stepdown's exec.
func (s *service) checkSettings() error {
	for _, conflict := range []struct {
		keys []string
		why  string
	}{
		{[]string{"RootDirectory", "RootImage"}, "stepdown and its config are not inside that root"},
		{[]string{"AppArmorProfile", "SELinuxContext", "SmackProcessLabel"}, "that policy would bind stepdown too, and was not written for it"},
	} {
		for _, key := range conflict.keys {
			if line := s.Last(key); line.Value != "" {
				return fault.Hint(line.Errorf("%s", conflict.why), writeByHand)
			}
		}
	}
	for _, need := range []struct {
		key   string
		least uint64
	}{{"TasksMax", leastThreads}, {"LimitNPROC", leastThreads}, {"LimitAS", leastAddressSpace}} {
		line := s.Last(need.key)
		if limit, isNumber := softLimit(line.Value); isNumber && limit < need.least {
			return fault.Hint(line.Errorf("stepdown needs at least %d to start", need.least),
				"raise it in a drop-in; [limits] in the config can then set nproc and as for the service alone")
		}
	}
	for _, file := range []string{s.launcher, s.configPath} {
		if err := s.checkVisible(file); err != nil {
			return err
		}
	}
	return nil
}

// softLimit reads the first half of a value such as "512M:1G".
func softLimit(text string) (limit uint64, isNumber bool) {
	text, _, _ = strings.Cut(text, ":")
	digits := strings.TrimRight(text, "KMG")
	limit, err := strconv.ParseUint(digits, 10, 32)
	shift := map[string]int{"K": 10, "M": 20, "G": 30}[text[len(digits):]]
	return limit << shift, err == nil
}

// checkVisible refuses a unit that hides one of stepdown's files from ExecStart=.
func (s *service) checkVisible(file string) error {
	const hint = "install stepdown in /usr/bin, and let the unit see it and " + configDirectory
	if strings.Contains(s.start.prefix, "+") {
		return nil
	}
	hidden := map[string][]value{}
	if s.IsOn("ProtectHome") && s.Last("ProtectHome").Value != "read-only" {
		hidden["ProtectHome"] = []value{"/home", "/root", "/run/user"}
	}
	for _, key := range []string{"PrivateTmp", "DynamicUser"} {
		if s.IsOn(key) {
			hidden[key] = []value{"/tmp", "/var/tmp"}
		}
	}
	for _, key := range []string{"InaccessiblePaths", "InaccessibleDirectories", "TemporaryFileSystem"} {
		// A separate set of specifiers, so that the drop-in passes none for these.
		entries, err := (&service{specifiers: newSpecifiers(s.Unit)}).values(s.List(key))
		if err != nil {
			return err
		}
		hidden[key] = entries
	}
	for _, line := range s.Settings {
		for _, entry := range hidden[line.Key] {
			if confinement.Within(file, strings.TrimLeft(string(field(entry, 0)), "-+")) {
				return fault.Hint(s.Last(line.Key).Errorf("it hides %s", file), hint)
			}
		}
	}
	if s.startsAsRoot() {
		return nil
	}
	return checkOpenToAll(file)
}

// checkOpenToAll goes by the modes of what exists: the unit's user may have no account
// until the unit runs.
func checkOpenToAll(file string) error {
	const othersMayEnter = fs.FileMode(0o001)
	for ; file != "/"; file = path.Dir(file) {
		info, err := os.Stat(file)
		if err == nil && path.Ext(file) != ".toml" && info.Mode()&othersMayEnter == 0 {
			return fault.Hint(fmt.Errorf("%s has the mode %04o, and stepdown would start as the unit's user", file, info.Mode().Perm()), "open it with chmod o+x")
		}
	}
	return nil
}

// checkTrust refuses a file through which someone else would decide what the unit runs.
func checkTrust(files ...string) error {
	for _, file := range files {
		if err := launcher.CheckOnlyRootCanWrite(file); err != nil {
			return fault.Hint(fmt.Errorf("%s: someone other than root can write it: %w", file, err),
				"install stepdown in /usr/bin, and keep it and "+configDirectory+" root's alone")
		}
	}
	return nil
}
