// Package hook runs the commands of [[before]] tables: one at a time, each to its
// end, and with nothing of it left behind. Who a hook runs as is an Executor's matter.
package hook

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// A Hook is a [[before]] table as plain data.
type Hook struct {
	Name     string
	Command  []string
	IsScript bool
	Folder   string // a directory of programs, in place of Command

	Workdir     string
	Creates     string
	Exports     bool
	Optional    bool
	AsRoot      bool
	Timeout     time.Duration // 0: none
	StopTimeout time.Duration

	// Volume is the innermost [[directory]] that holds Creates, or "".
	Volume string
	// File is what Command means, if a check could tell. It is only shown.
	File string
}

// FromConfig returns the hooks of a config, in order.
func FromConfig(cfg *config.Config) []Hook {
	var hooks []Hook
	for i, table := range cfg.Before {
		h := Hook{
			Name: table.Name, Command: table.Command, Folder: table.Folder,
			Workdir: table.Workdir, Creates: table.Creates, Exports: table.Exports, Optional: table.Optional, AsRoot: table.AsRoot,
			Timeout: table.Timeout, StopTimeout: table.StopTimeout, Volume: volumeOf(table.Creates, cfg.Directories),
		}
		if table.Script != "" {
			h.IsScript = true
			h.Name = cmp.Or(h.Name, fmt.Sprintf("before[%d]", i+1))
			h.Command = slices.Concat([]string{"/bin/sh", "-ec", table.Script, h.Name}, table.Arguments)
		}
		hooks = append(hooks, h)
	}
	return hooks
}

func volumeOf(file string, tables []config.Directory) (volume string) {
	for _, table := range tables {
		dir := path.Clean(table.Path)
		if strings.HasPrefix(path.Clean(file), dir+"/") && len(dir) > len(volume) {
			volume = dir
		}
	}
	return volume
}

// String returns the hook's line in a plan.
func (h Hook) String() string {
	text := "run " + report.Words(config.ShowWords(h.Command))
	switch {
	case h.IsScript:
		text = fmt.Sprintf("run the script %q", h.Name)
	case h.Folder != "":
		text = "run each executable file in " + h.Folder
	case h.File != "" && !strings.Contains(h.Command[0], "/"):
		text += " (" + h.File + ")"
	}
	if h.AsRoot {
		text += " as root"
	} else {
		text += " as the user"
	}
	for _, part := range []struct {
		applies bool
		text    string
	}{
		{h.Workdir != "", ", in " + h.Workdir},
		{h.Creates != "", ", unless " + h.Creates + " exists"},
		{h.Exports, ", and set the variables that it prints"},
		{h.Timeout > 0, fmt.Sprintf(" (at most %s)", h.Timeout)},
		{h.Optional, " (optional)"},
	} {
		if part.applies {
			text += part.text
		}
	}
	return text
}

// Label names the hook in messages. command is nil for a directory as a whole.
func (h Hook) Label(command []string) string {
	switch {
	case len(command) == 0:
		return cmp.Or(h.Name, h.Folder)
	case h.Folder != "":
		return command[0]
	}
	return cmp.Or(h.Name, command[0])
}

// Failed words an error of one of the hook's commands, and keeps the statuses 126
// and 127 for the service's own. Nil stays nil.
func (h Hook) Failed(command []string, err error) error {
	if err == nil {
		return nil
	}
	status := fault.StatusOf(err)
	if status <= fault.NotFound {
		status = fault.Failed
	}
	return fault.Exit(fmt.Errorf("the hook %q failed: %w", h.Label(command), err), status)
}
