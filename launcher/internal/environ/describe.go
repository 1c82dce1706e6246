package environ

import (
	"fmt"
	"os"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
)

// Describe returns a line for each layer. It names variables, never their values.
func Describe(cfg *config.Config, user *identity.Target) []string {
	c := cfg.Env
	lines := []string{"inherit it, with HOME, USER and LOGNAME for the new user"}
	if c.Clear || cfg.Login {
		lines[0] = "start afresh with " + strings.Join(base(os.Environ(), cfg, user, false).Names(), ", ")
	}
	for _, f := range envFiles(c) {
		line := "read variables from " + f.Path
		if f.Format != "" {
			line += ", in the format of " + f.Format
		}
		if f.Optional {
			line += " (optional)"
		}
		lines = append(lines, line)
	}
	for _, v := range c.Set {
		lines = append(lines, "set "+v.Name)
	}
	for _, pattern := range c.FileVars {
		if name, exception := strings.CutPrefix(pattern, "!"); exception {
			lines = append(lines, "leave "+name+"_FILE as it is")
		} else {
			lines = append(lines, fmt.Sprintf("read %s from the file that %s_FILE names, if that is set", name, name))
		}
	}
	for _, v := range c.Secrets {
		lines = append(lines, fmt.Sprintf("read the secret %s from %s", v.Name, v.Value))
	}
	for _, v := range c.Defaults {
		lines = append(lines, "set "+v.Name+", if it is still unset or empty")
	}
	if len(c.Unset) > 0 {
		lines = append(lines, "after the hooks, unset "+strings.Join(c.Unset, ", "))
	}
	if len(c.Own.Unset) > 0 {
		lines = append(lines, "unset "+strings.Join(c.Own.Unset, ", "))
	}
	for _, v := range c.Own.Set {
		lines = append(lines, "set "+v.Name)
	}
	return lines
}
