package preflight

import (
	"fmt"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// checkUnconfined is for what runs as the user and outside every sandbox: the user's
// hooks, probes and reload commands. A confined service that can choose their program
// or their variables can leave its sandbox. That is refused where it leads to root.
func (l *Launch) checkUnconfined(hooks []hookAnswers) error {
	if len(l.Facts.Trust.Confined) == 0 || l.Facts.TrustConfig {
		return nil
	}
	var ways []error
	for i, h := range l.Hooks {
		if h.AsRoot {
			continue
		}
		name := fmt.Sprintf("the hook %q", h.Label(h.Command))
		if h.Folder != "" {
			ways = append(ways, l.wayOut(name, []string{h.Folder}))
		}
		for _, program := range hooks[i].programs {
			ways = append(ways, l.wayOut(name, pathsOf(program.Service)))
		}
	}
	for _, s := range l.Services {
		for _, probe := range s.Probes {
			ways = append(ways, l.wayOut(fmt.Sprintf("the command %q", probe[0]), pathsOf(s.Helper(probe))))
		}
	}
	for _, way := range ways {
		if way != nil && l.UserIsPrivileged {
			return fault.Hint(way, "keep that outside what the sandbox may write, or accept the risk with --trust-config")
		}
		if way != nil {
			l.Remarks.Warn(way.Error())
		}
	}
	return nil
}

func pathsOf(program service.Service) []string { return program.Paths(program.Workdir.Path) }

// wayOut returns an error if a confined service can write one of the paths, or an env file.
func (l *Launch) wayOut(name string, paths []string) error {
	const runsOutside = "%s runs outside the sandbox, and the service could choose what it does: it can write %s"
	if files := l.Runner.Env.WritableFiles; len(files) > 0 {
		return fmt.Errorf(runsOutside, name, "the env file "+files[0])
	}
	for _, path := range paths {
		if l.Facts.Trust.AsUser().CheckContent(pathwalk.Look(path)) != nil {
			return fmt.Errorf(runsOutside, name, path)
		}
	}
	return nil
}
