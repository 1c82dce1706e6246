package root

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// rootProgram makes what will run as root as safe from others as the config that
// names it. The result names the very file that was checked, so that no second
// search can find another. dir is where a relative name starts.
func (l *Launch) rootProgram(spec service.Spec, dir string) (_ service.Spec, file string, err error) {
	if l.TrustConfig {
		file, err = spec.Find(dir, nil)
		return spec, file, err
	}
	// The hook itself searches PATH too, for each line if it is a script.
	kept, _ := l.splitPath(spec.Env)
	if len(kept) == 0 { // an empty PATH means the working directory
		kept = []string{"/dev/null"}
	}
	spec.Env = spec.Env.With("PATH", strings.Join(kept, ":"))

	file, err = spec.Find(dir, l.rootOnly)
	if fault.StatusOf(err) == fault.NotFound && !strings.Contains(spec.Args[0], "/") {
		err = fault.Hint(err, "a root hook's PATH holds only the directories that are root's alone: "+strings.Join(kept, ":"))
	}
	spec.Args = append([]string{file}, spec.Args[1:]...)
	return spec, file, err
}

// splitPath sorts the directories of PATH by whether root alone can put a program there.
func (l *Launch) splitPath(env service.Env) (kept, dropped []string) {
	for folder := range strings.SplitSeq(env.Path(), ":") {
		if strings.HasPrefix(folder, "/") && l.rootOnly(folder) == nil {
			kept = append(kept, folder)
		} else {
			dropped = append(dropped, folder)
		}
	}
	return kept, dropped
}

func (h *hook) checkRootProgram(f *Forecast, spec service.Spec) (file string, err error) {
	if h.Workdir != "" {
		dir, err := f.Paths.Resolve(h.Workdir+"/.", nil)
		if err == nil && !dir.Is(unix.S_IFDIR) {
			err = unix.ENOTDIR
		}
		if dir.Close(); err != nil && (!errors.Is(err, fs.ErrNotExist) || !f.willCreate(h.Workdir)) {
			return "", fmt.Errorf("cannot enter its workdir: %w", err)
		}
	}
	if _, file, err = f.rootProgram(spec, h.Workdir); err != nil {
		return "", err
	}
	return file, nil
}

// remarkOnRoot says in what ways a root hook may not run as its author expects.
func (h *hook) remarkOnRoot(f *Forecast) {
	label := h.label(h.Command)
	if !f.Creds.UID.Has(0) {
		f.Remarks.Warn(fmt.Sprintf("the root hook %q runs as uid %d, who started us", label, f.Creds.UID.Effective))
	}
	// It is not moved unasked, since it may mean to work on ".".
	if err := f.rootOnly("."); h.Workdir == "" && err != nil && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, fs.ErrNotExist) {
		dir, _ := unix.Getwd() // it has just worked
		f.Remarks.Warn(fmt.Sprintf("the root hook %q starts in %s, which someone other than root can write, and programs such as python "+
			`load code from there; give the hook a workdir, such as workdir = "/"`, label, dir))
	}
	if !f.Preview || f.TrustConfig { // this walks PATH once more, so only for a plan that will be shown
		return
	}
	if _, dropped := f.splitPath(h.spec(&f.Launch, f.Env, nil).Env); len(dropped) > 0 {
		f.Remarks.Note(fmt.Sprintf("the PATH of the root hook %q goes without %s: missing, or not root's alone", label, report.Words(dropped)))
	}
}

// startAsRoot checks the program again, since the steps before may have changed it.
func (h *hook) startAsRoot(host *Host, spec service.Spec, child service.Child) (pid int, err error) {
	if host.GainedOverflow() {
		child.Credential = &syscall.Credential{Uid: uint32(host.Creds.UID.Effective), Gid: uint32(host.Creds.GID.Effective)}
		for _, gid := range host.Creds.Groups {
			if gid != start.Overflow {
				child.Credential.Groups = append(child.Credential.Groups, uint32(gid))
			}
		}
	}
	run := func() error {
		if spec, _, err = host.rootProgram(spec, ""); err == nil {
			pid, err = spec.Start(child)
		}
		return err
	}
	if h.Workdir == "" {
		err = run()
		return pid, err
	}
	dir, err := host.Paths.Resolve(h.Workdir, nil)
	if err != nil {
		return 0, fmt.Errorf("cannot enter its workdir: %w", err)
	}
	defer dir.Close()
	err = host.inside(dir, run)
	return pid, err
}
