// Package adopt puts an installed service under stepdown.
//
// Only ExecStart= changes. stepdown starts as the unit's own user, confines itself and
// execs the same command, so the unit's other settings go on working, and systemd
// still has the service as its main process.
package adopt

import (
	"fmt"
	"path"
	"strings"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
)

const (
	configDirectory = "/etc/stepdown"
	unitDirectory   = "/etc/systemd/system"
	dropInName      = "stepdown.conf"
)

// A File is one of the two that adopt a unit.
type File struct{ Path, Text string }

// An Adoption is a config, and the drop-in that has a unit run it.
type Adoption struct {
	Unit           unitfile.Name
	Config, DropIn File
	forks          bool
}

// New works out the adoption of a unit, and changes nothing.
func New(units unitfile.SearchPath, name unitfile.Name, program string) (*Adoption, error) {
	unit, err := units.Load(name)
	if err != nil {
		return nil, err
	}
	a, err := adopt(units, unit, program)
	if err != nil {
		return nil, fmt.Errorf("cannot adopt %s: %w", unit.Name, err)
	}
	return a, nil
}

func adopt(units unitfile.SearchPath, unit *unitfile.Unit, program string) (*Adoption, error) {
	s := &service{
		Unit: unit, launcher: program, configPath: path.Join(configDirectory, unit.Name.Stem()+".toml"),
		specifiers: newSpecifiers(unit),
	}
	var err error
	s.start, err = readStart(unit)
	if err != nil {
		return nil, err
	}
	if err := s.checkSettings(); err != nil {
		return nil, err
	}
	if err := s.checkDropIns(); err != nil {
		return nil, err
	}
	if err := s.checkInstances(units); err != nil {
		return nil, err
	}
	dropInPath := path.Join(unitDirectory, string(unit.Name)+".d", dropInName)
	if err := checkTrust(s.launcher, s.configPath, dropInPath); err != nil {
		return nil, err
	}
	text, err := s.configText()
	if err != nil {
		return nil, err
	}
	if err := checkConfig(s.configPath, text); err != nil {
		return nil, err
	}
	return &Adoption{
		Unit:   unit.Name,
		Config: File{s.configPath, text},
		DropIn: File{dropInPath, s.dropInText()},
		forks:  unit.Last("Type").Value == "forking",
	}, nil
}

// A service is a unit on its way to becoming a config.
type service struct {
	*unitfile.Unit
	launcher, configPath string
	start                start
	specifiers           *specifiers
}

// checkConfig has the launcher's own parser judge the result.
func checkConfig(name, text string) error {
	anything := func(string) (string, bool) { return "/value", true }
	cfg, err := config.Parse(name, []byte(text), anything)
	if err == nil {
		err = cfg.Check()
	}
	if err != nil {
		return fault.Hint(fmt.Errorf("stepdown would refuse the config for it: %w", err), writeByHand)
	}
	return nil
}

const writeByHand = "write a config by hand, and a unit for it with stepdownctl unit"

// NextSteps says how to put the files to work, and how to undo that.
func (a *Adoption) NextSteps() string {
	unit := shellWord(string(a.Unit))
	if a.Unit.IsTemplate() {
		unit = shellWord(a.Unit.Stem() + "*.service")
	}
	diagnose := `If the sandbox is in its way, set mode = "explain" in the config and restart it.
The journal then names each refusal, and the rule that allows it.`
	if a.forks { // explain needs a supervisor, which stays where systemd waits for an exit
		diagnose = `If it logs "Permission denied", add that path to [sandbox] in the config.`
	}
	return fmt.Sprintf(`Restart the service, and try it:
  systemctl daemon-reload
  systemctl restart %[1]s
  journalctl -e -u %[1]s
%[2]s
To undo this:
  rm %[3]s %[4]s
  systemctl daemon-reload
  systemctl restart %[1]s
`, unit, diagnose, shellWord(a.DropIn.Path), shellWord(a.Config.Path))
}

// shellWord is for unit names, which hold no quote.
func shellWord(word string) string {
	if strings.ContainsAny(word, `\*`) {
		return "'" + word + "'"
	}
	return word
}
