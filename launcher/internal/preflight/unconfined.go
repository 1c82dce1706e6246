package preflight

import (
	"fmt"
	"slices"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// checkUnconfined is for what runs as the user, outside some service's sandbox: hooks,
// probes, reload commands and the other services. A confined service that can choose
// their code or their variables can leave its sandbox. That is refused where it leads to root.
func (l *Launch) checkUnconfined(hooks []hookAnswers) error {
	confined := l.Facts.Trust.AsUser()
	if len(confined.Confined) == 0 || l.Facts.TrustConfig {
		return nil
	}
	var ways []error
	for i, h := range l.Hooks {
		if h.AsRoot {
			continue
		}
		name := fmt.Sprintf("the hook %q", h.Label(h.Command))
		if h.Folder != "" {
			ways = append(ways, l.wayOut(confined, name, []string{h.Folder}))
		}
		for _, program := range hooks[i].programs {
			ways = append(ways, l.wayOut(confined, name, program.Code(l.UserIsPrivileged)))
		}
	}
	for _, s := range l.Services {
		neighbours := confined
		neighbours.Confined = s.Neighbours
		ways = append(ways, l.wayOut(neighbours, commandName(s.Service), s.Code(l.UserIsPrivileged)))
		for _, command := range s.Probes {
			probe := s.Helper(command)
			ways = append(ways, l.wayOut(confined, commandName(probe), probe.Code(l.UserIsPrivileged)))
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

func commandName(program service.Service) string {
	return fmt.Sprintf("the command %q", program.Args[0])
}

// wayOut returns an error if one of the confined can write an env file, or one of the paths.
func (l *Launch) wayOut(confined safepath.Trust, name string, paths []string) error {
	if len(confined.Confined) == 0 {
		return nil
	}
	for _, path := range slices.Concat(l.Runner.Env.WritableFiles, paths) {
		if confined.CheckContent(pathwalk.Look(path)) != nil {
			return fmt.Errorf("%s runs outside the sandbox, and the service could choose what it does: it can write %s", name, path)
		}
	}
	return nil
}
