package adopt

import (
	"slices"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// usualCapabilities are what a daemon uses to open its ports and files and to start its
// workers as another user. With all of root's, it could walk out of its sandbox.
var usualCapabilities = model.Caps(
	model.CapChown, model.CapDACOverride, model.CapFowner, model.CapFSetID, model.CapKill, model.CapSetGID, model.CapSetUID,
	model.CapSetPCap, model.CapNetBindService, model.CapIPCLock, model.CapSysChroot, model.CapSysResource,
)

// startsAsRoot reports whether systemd runs ExecStart= as root.
func (s *service) startsAsRoot() bool {
	if s.start.staysRoot() {
		return true
	}
	return !s.IsOn("DynamicUser") && slices.Contains([]string{"", "root", "0"}, s.Last("User").Value)
}

// writeIdentity names whom systemd starts stepdown as, so that no ID has to change.
func (s *service) writeIdentity(w *writer) error {
	ambient, err := readCapabilities(s.All("AmbientCapabilities"))
	if err != nil {
		return err
	}
	bounding, err := readCapabilities(s.All("CapabilityBoundingSet"))
	if err != nil {
		return err
	}
	switch {
	case s.startsAsRoot():
		kept := usualCapabilities | ambient.set
		if bounding.isList && !strings.Contains(s.start.prefix, "+") {
			kept = bounding.set
		}
		w.comment("It starts as root, and keeps those of these capabilities that the unit allows.")
		w.key("user", `"root"`)
		w.list("optional_capabilities", capabilityNames(kept))
		return s.writeGroups(w)
	case s.IsOn("DynamicUser"):
		w.comment("It runs as the user that DynamicUser= has picked.")
		w.key("user", `"nobody"`)
		w.key("if_unprivileged", `"continue"`)
		w.key("lookup", `"files"`)
	default:
		user, err := s.one(s.Last("User"))
		if err != nil {
			return err
		}
		w.key("user", user.quoted())
		if err := s.writeGroups(w); err != nil {
			return err
		}
	}
	if ambient.set&model.Caps(model.CapSetUID, model.CapSetGID) != 0 {
		return fault.Hint(s.Last("AmbientCapabilities").Errorf("stepdown lets only root keep CAP_SETUID or CAP_SETGID"), writeByHand)
	}
	w.list("capabilities", capabilityNames(ambient.set))
	return nil
}

func (s *service) writeGroups(w *writer) error {
	group, err := s.one(s.Last("Group"))
	if err != nil {
		return err
	}
	if group != "" && !s.start.staysRoot() {
		w.key("group", group.quoted())
	}
	// A command that stays root still gets the supplementary groups of User=, and in a
	// user namespace they have other numbers.
	if s.start.staysRoot() || s.IsOn("PrivateUsers") {
		w.key("account_groups", "false")
		w.key("inherit_groups", "true")
		return nil
	}
	// systemd adds the account's groups under any Group=, but only for a User=.
	systemdAdds, stepdownAdds := !s.startsAsRoot(), group == ""
	if systemdAdds != stepdownAdds {
		w.key("account_groups", strconv.FormatBool(systemdAdds))
	}
	groups, err := s.values(s.List("SupplementaryGroups"))
	w.list("groups", quoted(groups))
	return err
}

// writeEnv keeps the three variables that stepdown would set for the user, where the
// unit may have values of its own for them.
func (s *service) writeEnv(w *writer) {
	var kept []string
	// systemd sets none of them without User=, and no HOME for a dynamic user.
	defaults := map[string]string{"HOME": "/"}
	if s.startsAsRoot() {
		defaults = map[string]string{"HOME": "/root", "USER": "root", "LOGNAME": "root"}
	}
	for _, name := range []string{"HOME", "USER", "LOGNAME"} {
		if s.maySet(name) {
			kept = append(kept, name+" = "+value("${"+name+":-"+defaults[name]+"}").quoted())
		}
	}
	passed := s.specifiers.variables()
	if len(kept)+len(passed) == 0 {
		return
	}
	w.table("env")
	if len(kept) > 0 {
		w.comment("The unit decides these.")
		w.key("set", "{ "+strings.Join(kept, ", ")+" }")
	}
	var names []value
	for _, name := range passed {
		names = append(names, value(name))
	}
	w.list("unset", quoted(names))
}

func (s *service) maySet(name string) bool {
	differsFromAccount := s.IsOn("DynamicUser") || (s.start.staysRoot() && s.Last("User").Value != "")
	if differsFromAccount || len(s.List("EnvironmentFile")) > 0 {
		return true
	}
	return slices.ContainsFunc(s.All("Environment", "PassEnvironment"), func(line unitfile.Setting) bool {
		words, _ := unitfile.SplitCommand(line.Value) // systemd ignores a line that it cannot split
		return slices.ContainsFunc(words, func(w unitfile.Word) bool { return w.Text == name || strings.HasPrefix(w.Text, name+"=") })
	})
}

// capabilities is what the lines of one key come to.
type capabilities struct {
	set model.CapSet
	// isList says that they name what is allowed, and do not start from all with a "~".
	isList bool
}

func readCapabilities(lines unitfile.Settings) (c capabilities, _ error) {
	for i, line := range lines {
		names, inverted := strings.CutPrefix(line.Value, "~")
		var set model.CapSet
		for name := range strings.FieldsSeq(names) {
			capability, err := model.ParseCap(strings.Trim(name, `"'`))
			if err != nil {
				return c, line.Errorf("%w", err)
			}
			set |= model.Caps(capability)
		}
		startsOver := i == 0 || set == 0
		switch {
		case startsOver && inverted:
			c = capabilities{set: model.AllCaps &^ set}
		case startsOver:
			c = capabilities{set: set, isList: true}
		case inverted:
			c.set &^= set
		default:
			c.set |= set
		}
	}
	return c, nil
}

func capabilityNames(set model.CapSet) (names []string) {
	for _, c := range set.List() {
		names = append(names, `"`+c.String()+`"`)
	}
	return names
}
