package unit

import (
	"io"
	"path/filepath"
	"slices"
	"strings"

	sdunit "github.com/coreos/go-systemd/v22/unit"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/config"
)

func (u *serviceUnit) set(name, value string) {
	u.options = append(u.options, sdunit.NewUnitOption("Service", name, value))
}

func (u *serviceUnit) text(launcher string) io.Reader {
	name := strings.TrimSuffix(filepath.Base(u.files[0]), ".toml")
	u.options = []*sdunit.UnitOption{
		sdunit.NewUnitOption("Unit", "Description", unitfile.Plain(name)+" (stepdown)"),
		sdunit.NewUnitOption("Unit", "After", "network.target nss-user-lookup.target"),
	}
	u.setCommands(launcher)
	u.setTimeouts()
	u.setDirectories()
	if caps, known := u.leastCapabilities(); known {
		var names []string
		for _, c := range caps.List() {
			names = append(names, "CAP_"+strings.ToUpper(c.String()))
		}
		u.set("CapabilityBoundingSet", strings.Join(names, " "))
	}
	u.options = append(u.options, sdunit.NewUnitOption("Install", "WantedBy", "multi-user.target"))

	head := "# Written by stepdownctl unit. Write it again when the config changes.\n"
	if len(u.borrowed) > 0 { // without their values: a unit is public, and they may be secrets
		head += "# The config reads these variables. Set them with Environment= or EnvironmentFile=:\n#   " +
			strings.Join(distinct(u.borrowed), " ") + "\n"
	}
	if u.readsCredentials && len(u.credentials) == 0 {
		head += "# The config reads CREDENTIALS_DIRECTORY but names no file in it. Add a LoadCredential= for each.\n"
	}
	return io.MultiReader(strings.NewReader(head), sdunit.Serialize(u.options))
}

// notifies reports whether stepdown or the service sends READY=1.
func (u *serviceUnit) notifies() bool { return u.Ready != nil || u.HasMembers() }

func (u *serviceUnit) reloads() bool {
	return slices.ContainsFunc(u.members(), func(m *config.Config) bool { return m.Reload != nil })
}

func (u *serviceUnit) setCommands(launcher string) {
	if u.notifies() {
		u.set("Type", "notify")
	} else {
		u.set("Type", "exec")
	}
	u.set("NotifyAccess", "main") // so that the reason for a failure shows under Type=exec too
	prefix := ""
	if u.needsOwner() {
		prefix = "!" // User= is then only the owner of the directories
	}
	u.set("ExecStart", prefix+unitfile.Launch(launcher, u.files...))
	if u.reloads() {
		// No notify message can say that a reload failed, but this command's status can.
		u.set("ExecReload", prefix+unitfile.Quote(launcher)+" --reload $MAINPID")
	} else {
		// Without CAP_KILL, root cannot signal the user's process. /bin/kill is not
		// part of a minimal system.
		u.set("ExecReload", `+/bin/sh -c "kill -HUP ${MAINPID}"`)
	}
	u.set("SyslogIdentifier", "%N") // the default would be "stepdown"
	if u.Supervise != nil {
		u.set("KillMode", "mixed") // TERM is for the supervisor alone
	} else {
		u.set("KillMode", "control-group")
	}
	restarts := u.Supervise != nil && u.Supervise.Restart != config.RestartNo
	if restarts || u.HasMembers() {
		u.set("OOMPolicy", "continue") // the default ends the unit, which is the supervisor's to decide
	}
}

func (u *serviceUnit) setDirectories() {
	if !u.needsOwner() {
		return
	}
	name, group := u.owner()
	u.set("User", unitfile.Plain(name))
	if group != "" {
		u.set("Group", unitfile.Plain(group))
	}
	for _, directive := range distinct(u.directives) {
		u.set(directive, "%N")
	}
	for _, name := range u.credentials {
		u.set("LoadCredential", name+":/etc/credstore/"+name)
	}
}

func distinct(list []string) []string { return slices.Compact(slices.Sorted(slices.Values(list))) }
