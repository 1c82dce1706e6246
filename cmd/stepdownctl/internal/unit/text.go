package unit

import (
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	sdunit "github.com/coreos/go-systemd/v22/unit"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/inert"
)

func (u *serviceUnit) set(name, value string) {
	u.options = append(u.options, sdunit.NewUnitOption("Service", name, value))
}

func (u *serviceUnit) text(launcher string) io.Reader {
	name := strings.TrimSuffix(filepath.Base(u.file), ".toml")
	u.options = []*sdunit.UnitOption{
		sdunit.NewUnitOption("Unit", "Description", plainValue(name)+" (stepdown)"),
		sdunit.NewUnitOption("Unit", "After", "network.target nss-user-lookup.target"),
	}
	u.setCommands(launcher)
	u.setTimeouts()
	u.setFolders()
	if caps, known := leastCapabilities(u.Config); known {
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
	return io.MultiReader(strings.NewReader(head), sdunit.Serialize(u.options))
}

func (u *serviceUnit) setCommands(launcher string) {
	if u.Ready != nil {
		u.set("Type", "notify")
	} else {
		u.set("Type", "exec")
	}
	u.set("NotifyAccess", "main") // so that the reason for a failure shows under Type=exec too
	// systemd expands no variable in the program's path.
	start := quoteWord(launcher) + " -f " + strings.ReplaceAll(quoteWord(u.file), "$", "$$")
	if u.managed {
		start = "!" + start // User= is then only the owner of the directories
	}
	u.set("ExecStart", start)
	// Without CAP_KILL, root cannot signal the user's process. /bin/kill is not
	// part of a minimal system.
	u.set("ExecReload", `+/bin/sh -c "kill -HUP ${MAINPID}"`)
	if u.Supervise != nil {
		u.set("KillMode", "mixed") // TERM is for the supervisor alone
	} else {
		u.set("KillMode", "control-group")
	}
	if u.Supervise != nil && u.Supervise.Restart != config.RestartNo {
		u.set("OOMPolicy", "continue") // the default ends the unit, and the restart with it
	}
}

func (u *serviceUnit) setFolders() {
	if !u.managed {
		return
	}
	name, group := u.owner()
	u.set("User", plainValue(name))
	if group != "" {
		u.set("Group", plainValue(group))
	}
	for _, directive := range distinct(u.folders) {
		u.set(directive, "%N")
	}
	texts := slices.Concat(u.Command, u.Env.Files)
	for _, v := range slices.Concat(u.Env.Set, u.Env.Secrets, u.Env.Defaults) {
		texts = append(texts, v.Value)
	}
	for _, f := range u.Env.File {
		texts = append(texts, f.Path)
	}
	for _, h := range u.Before {
		texts = append(texts, h.Command...)
	}
	var names []string
	for _, match := range regexp.MustCompile(credentialsFolder+`/(\w[\w.@-]*)`).FindAllStringSubmatch(strings.Join(texts, "\n"), -1) {
		names = append(names, match[1])
	}
	for _, name := range distinct(names) {
		u.set("LoadCredential", name+":/etc/credstore/"+name)
	}
}

// quoteWord writes one word of a command line.
func quoteWord(word string) string {
	var b strings.Builder
	for _, c := range []byte(word) {
		switch {
		case c < ' ' || c > '~' || c == '"' || c == '\\':
			fmt.Fprintf(&b, `\x%02x`, c)
		case c == '%':
			b.WriteString("%%")
		default:
			b.WriteByte(c)
		}
	}
	if strings.ContainsAny(b.String(), ` '\`) {
		return `"` + b.String() + `"`
	}
	return b.String()
}

// plainValue writes a value that systemd does not unquote. A backslash at its
// end would join the next line to it.
func plainValue(text string) string {
	return strings.NewReplacer("%", "%%", `\`, "_").Replace(inert.Text(text))
}

func distinct(list []string) []string { return slices.Compact(slices.Sorted(slices.Values(list))) }
