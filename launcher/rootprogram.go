package launcher

import (
	"fmt"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/process"
)

// confine makes what will run as root as safe from others as the config that
// names it. The result names the very file that was checked, so that no second
// search can find another.
func (p *Plan) confine(spec process.Spec) (process.Spec, error) {
	if p.opts.TrustConfig {
		_, err := spec.Find("", func(string) error { return nil })
		return spec, err
	}
	program, err := spec.Find("", p.unplanted)
	if err != nil {
		return spec, err
	}
	for _, file := range process.WithInterpreters(program) {
		if err := p.rootOnly(file); err != nil {
			return spec, err
		}
	}
	spec.Args = append([]string{program}, spec.Args[1:]...)

	// `#!/usr/bin/env bash`, and each line of a script, search again.
	if path, set := spec.Env.Get("PATH"); set {
		folders := slices.DeleteFunc(strings.Split(path, ":"), func(folder string) bool {
			return !strings.HasPrefix(folder, "/") || p.rootOnly(folder) != nil
		})
		if len(folders) == 0 { // an empty PATH means the working folder
			folders = []string{"/dev/null"}
		}
		spec.Env = spec.Env.With("PATH", strings.Join(folders, ":"))
	}
	return spec, nil
}

func (p *Plan) rootOnly(file string) error {
	file, err := absolute(file)
	if err != nil {
		return err
	}
	n, err := p.paths.Resolve(file, nil)
	if err != nil {
		return err
	}
	defer n.Close()
	if err := p.paths.RootOnly(n); err != nil {
		return fault.Hint(fmt.Errorf("someone other than root can write %s: %w", n.Path, err),
			"give the file and its folders to root, run the hook as the user, or accept the risk with --trust-config")
	}
	return nil
}
