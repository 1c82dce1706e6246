// Package unit writes a systemd unit that fits a config.
package unit

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"

	sdunit "github.com/coreos/go-systemd/v22/unit"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// credentialsFolder stands for the directory of credentials while the config is read.
const credentialsFolder = "/run/credentials/UNIT"

// managedFolders are the variables that systemd sets only if the unit asks.
var managedFolders = [...]struct{ variable, directive, standIn string }{
	{"RUNTIME_DIRECTORY", "RuntimeDirectory", "/run/UNIT"},
	{"STATE_DIRECTORY", "StateDirectory", "/var/lib/UNIT"},
	{"CACHE_DIRECTORY", "CacheDirectory", "/var/cache/UNIT"},
	{"LOGS_DIRECTORY", "LogsDirectory", "/var/log/UNIT"},
	{"CONFIGURATION_DIRECTORY", "ConfigurationDirectory", "/etc/UNIT"},
	{"CREDENTIALS_DIRECTORY", "", credentialsFolder},
}

// A serviceUnit is a config on its way to becoming a unit.
type serviceUnit struct {
	*config.Config
	file     string
	folders  []string // the directives whose variables the config reads
	managed  bool     // it reads any of managedFolders
	borrowed []string // variables that it got from our environment
	options  []*sdunit.UnitOption
}

// Write prints the unit for a config file, or nothing if there is an error.
func Write(w io.Writer, file string) error {
	u := &serviceUnit{}
	if err := u.read(file); err != nil {
		return err
	}
	if err := u.checkOwner(); err != nil {
		return err
	}
	_, err := io.Copy(w, u.text(launcherPath()))
	return err
}

func (u *serviceUnit) read(name string) (err error) {
	if u.file, err = filepath.Abs(name); err != nil {
		return err
	}
	if !utf8.ValidString(u.file) {
		return fault.Hint(fmt.Errorf("%s: the path is not UTF-8", u.file), "rename it: systemctl could not show a unit that names it")
	}
	if info, err := os.Stat(u.file); err == nil && !info.Mode().IsRegular() {
		return fault.Hint(fmt.Errorf("%s is not a regular file", name), "the unit names the config, and reads it at each start")
	}
	file, err := os.Open(u.file)
	if err != nil {
		return fmt.Errorf("cannot read the config: %w", err)
	}
	defer file.Close() //nolint:errcheck // read only
	data, err := io.ReadAll(io.LimitReader(file, config.MaxSize+1))
	if err != nil {
		return fmt.Errorf("cannot read the config: %w", err)
	}
	if u.Config, err = config.Parse(name, data, u.lookup); err != nil {
		return err
	}
	return u.Check()
}

// lookup stands in for the environment that systemd will give the launcher.
func (u *serviceUnit) lookup(name string) (string, bool) {
	for _, f := range managedFolders {
		if f.variable == name {
			if u.managed = true; f.directive != "" {
				u.folders = append(u.folders, f.directive)
			}
			return f.standIn, true
		}
	}
	switch name {
	case "INVOCATION_ID", "JOURNAL_STREAM", "SYSTEMD_EXEC_PID", "WATCHDOG_PID", "WATCHDOG_USEC":
		return "1", true
	case "NOTIFY_SOCKET":
		return "/run/systemd/notify", true
	case "PATH":
		return "/usr/bin", true
	}
	value, set := os.LookupEnv(name)
	if set {
		u.borrowed = append(u.borrowed, name)
	}
	return value, set
}

// launcherPath finds the stepdown that goes with this program.
func launcherPath() string {
	self, _ := os.Executable() // if it is unknown, so is what lies beside it
	for _, name := range []string{filepath.Join(filepath.Dir(self), "stepdown"), "stepdown"} {
		// systemd takes no program with one of these in its path, however it is escaped.
		refused := func(r rune) bool { return unicode.IsControl(r) || strings.ContainsRune(`"'\`, r) }
		if path, err := exec.LookPath(name); err == nil && filepath.IsAbs(path) && !strings.ContainsFunc(path, refused) {
			return path
		}
	}
	return "/usr/bin/stepdown"
}
