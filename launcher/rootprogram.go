package launcher

import (
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/process"
)

// confine makes what will run as root as safe from others as the config that
// names it. The result names the very file that was checked, so that no second
// search can find another.
func (p *Plan) confine(spec process.Spec) (process.Spec, error) {
	if p.opts.TrustConfig {
		_, err := spec.Find("", nil)
		return spec, err
	}
	// The hook itself searches PATH too, for each line if it is a script.
	kept, _ := p.splitPath(spec.Env)
	if len(kept) == 0 { // an empty PATH means the working folder
		kept = []string{"/dev/null"}
	}
	spec.Env = spec.Env.With("PATH", strings.Join(kept, ":"))

	program, err := spec.Find("", p.unplanted)
	if fault.StatusOf(err) == fault.NotFound && !strings.Contains(spec.Args[0], "/") {
		err = fault.Hint(err, "a root hook's PATH holds only the folders that are root's alone: "+strings.Join(kept, ":"))
	}
	if err != nil {
		return spec, err
	}
	for _, file := range spec.Involved(program) {
		if err := p.rootOnly(file); err != nil {
			return spec, err
		}
	}
	spec.Args = append([]string{program}, spec.Args[1:]...)
	return spec, nil
}

// noteDroppedPath walks PATH once more, so only for a plan that will be shown.
func (p *Plan) noteDroppedPath(spec process.Spec) {
	if !p.opts.Preview || p.opts.TrustConfig {
		return
	}
	if _, dropped := p.splitPath(spec.Env); len(dropped) > 0 {
		p.notes = append(p.notes, fmt.Sprintf("the PATH of the root hook %q goes without %s: missing, or not root's alone", spec.Args[0], quoteWords(dropped)))
	}
}

// splitPath sorts the folders of PATH by whether root alone can put a program there.
func (p *Plan) splitPath(env process.Env) (kept, dropped []string) {
	for folder := range strings.SplitSeq(env.Path(), ":") {
		if strings.HasPrefix(folder, "/") && p.rootOnly(folder) == nil {
			kept = append(kept, folder)
		} else {
			dropped = append(dropped, folder)
		}
	}
	return kept, dropped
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
