// Package unit writes a systemd unit that fits a config.
package unit

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"unicode/utf8"

	sdunit "github.com/coreos/go-systemd/v22/unit"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher"
)

// credentialsStandIn is the value of CREDENTIALS_DIRECTORY while the config is read.
const credentialsStandIn = "/run/credentials/UNIT"

// managedDirectories are the variables that systemd sets only if the unit asks.
var managedDirectories = [...]struct{ variable, directive, standIn string }{
	{"RUNTIME_DIRECTORY", "RuntimeDirectory", "/run/UNIT"},
	{"STATE_DIRECTORY", "StateDirectory", "/var/lib/UNIT"},
	{"CACHE_DIRECTORY", "CacheDirectory", "/var/cache/UNIT"},
	{"LOGS_DIRECTORY", "LogsDirectory", "/var/log/UNIT"},
	{"CONFIGURATION_DIRECTORY", "ConfigurationDirectory", "/etc/UNIT"},
}

// A serviceUnit is a config on its way to becoming a unit.
type serviceUnit struct {
	*config.Config
	files            []string
	directives       []string // those of managedDirectories whose variables the config reads
	readsCredentials bool
	credentials      []string
	borrowed         []string // variables that it got from our environment
	options          []*sdunit.UnitOption
}

// Write prints the unit for the files of a config, or nothing if there is an error.
func Write(w io.Writer, files []string, warn func(string)) error {
	u := &serviceUnit{}
	if err := u.read(files); err != nil {
		return err
	}
	if err := u.checkOwner(); err != nil {
		return err
	}
	program, _ := unitfile.Launcher() // the unit may be for another machine
	if err := launcher.CheckOnlyRootCanWrite(program); err != nil {
		warn(fmt.Sprintf("the unit runs %s as root, and someone else can write it: %v; install stepdown in /usr/bin", program, err))
	}
	_, err := io.Copy(w, u.text(program))
	return err
}

// needsOwner reports whether systemd makes files for the unit, which must be the user's.
func (u *serviceUnit) needsOwner() bool {
	return len(u.directives)+len(u.credentials) > 0 || u.readsCredentials
}

// members returns each service and job as a config of its own.
func (u *serviceUnit) members() (all []*config.Config) {
	for _, name := range u.MemberNames() {
		all = append(all, u.ForMember(name))
	}
	return all
}

func (u *serviceUnit) read(names []string) (err error) {
	for _, name := range names {
		file, err := absolute(name)
		if err != nil {
			return err
		}
		u.files = append(u.files, file)
	}
	// Each start judges who can write the files.
	u.Config, err = launcher.LoadConfig(names, launcher.ConfigOptions{Trust: true, LookupEnv: u.lookup})
	if err != nil {
		return err
	}
	if err := u.Check(); err != nil {
		return err
	}
	u.credentials, err = credentialsIn(u.Config)
	return err
}

func absolute(name string) (string, error) {
	file, err := filepath.Abs(name)
	if err != nil {
		return "", err
	}
	if !utf8.ValidString(file) {
		return "", fault.Hint(fmt.Errorf("%s: the path is not UTF-8", file), "rename it: systemctl could not show a unit that names it")
	}
	if info, err := os.Stat(file); err == nil && !info.Mode().IsRegular() {
		return "", fault.Hint(fmt.Errorf("%s is not a regular file", name), "the unit names the config, and reads it at each start")
	}
	return file, nil
}

// credentialPath also finds the variable in a hook's script, where the shell expands it.
var credentialPath = regexp.MustCompile(`(?:` + credentialsStandIn + `|\$\{?CREDENTIALS_DIRECTORY\}?(?:\\")?)/(\w[\w.@-]*)`)

// credentialsIn searches the config's JSON form, so that no key can be overlooked.
func credentialsIn(cfg *config.Config) (names []string, _ error) {
	text, err := json.Marshal(cfg)
	for _, match := range credentialPath.FindAllSubmatch(text, -1) {
		names = append(names, string(match[1]))
	}
	return distinct(names), err
}

// lookup stands in for the environment that systemd will give the launcher.
func (u *serviceUnit) lookup(name string) (string, bool) {
	for _, d := range managedDirectories {
		if d.variable == name {
			u.directives = append(u.directives, d.directive)
			return d.standIn, true
		}
	}
	switch name {
	case "CREDENTIALS_DIRECTORY":
		u.readsCredentials = true
		return credentialsStandIn, true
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
