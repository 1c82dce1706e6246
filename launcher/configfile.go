package launcher

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// ReadConfig reads and parses a config file. The file decides what runs as root,
// so a privileged process refuses one that others can write, unless trust is set.
func ReadConfig(name string, trust bool) (*config.Config, error) {
	self, err := creds.Current()
	if err != nil {
		return nil, err
	}
	w := walker(self)
	var file safepath.File
	if trust || w.Unprivileged || isOwnPipe(name) {
		file, err = readPlainly(name, w, !trust && !w.Unprivileged)
	} else if path, absErr := absolute(name); absErr != nil {
		err = absErr
	} else {
		file, err = w.ReadFile(path, config.MaxSize+1)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the config: %w", err)
	}
	if file.Untrusted != nil {
		return nil, fault.Hint(fmt.Errorf("%s: someone other than root can write this config: %w", name, file.Untrusted),
			"give the file and its folders to root (chown root, chmod go-w), keep it under /etc, or accept the risk with --trust-config")
	}
	return config.Parse(name, file.Data, os.LookupEnv)
}

// isOwnPipe reports whether the caller has handed us the config in a pipe, as
// with -f /dev/stdin or -f <(command).
func isOwnPipe(name string) bool {
	var fs unix.Statfs_t
	return (name == "/dev/stdin" || strings.HasPrefix(name, "/dev/fd/")) && !strings.Contains(name, "..") &&
		strings.Count(name, "/") <= 3 && unix.Statfs(name, &fs) == nil && fs.Type == unix.PIPEFS_MAGIC
}

func readPlainly(name string, w safepath.Walker, checkOwner bool) (file safepath.File, err error) {
	var st unix.Stat_t
	flags := unix.O_RDONLY | unix.O_NOCTTY | unix.O_CLOEXEC
	switch err = unix.Stat(name, &st); {
	case err != nil:
		return file, fmt.Errorf("%s: %w", name, err)
	case st.Mode&unix.S_IFMT == unix.S_IFREG:
		flags |= unix.O_NONBLOCK // in case it is swapped for a FIFO
	case !isOwnPipe(name):
		return file, fmt.Errorf("%s is not a regular file", name)
	}
	if checkOwner && !w.Trusts(model.UID(st.Uid)) {
		file.Untrusted = fmt.Errorf("it belongs to uid %d", st.Uid)
	}
	fd, err := unix.Open(name, flags, 0)
	if err == nil {
		file.Data, err = safepath.ReadAll(fd, config.MaxSize+1)
		_ = unix.Close(fd) // read only
	}
	if err != nil {
		return file, fmt.Errorf("%s: %w", name, err)
	}
	return file, nil
}

// absolute leaves ".." in place: only the walk can tell where that leads.
func absolute(name string) (string, error) {
	if strings.HasPrefix(name, "/") {
		return name, nil
	}
	dir, err := unix.Getwd()
	return dir + "/" + name, os.NewSyscallError("getcwd", err)
}

// walker trusts root. Another user who starts us may be the service's, so is
// trusted only if our capabilities are no way to root. In a user namespace it also
// trusts the owners that have no ID there: no service started from inside can be one.
func walker(s model.State) safepath.Walker {
	const overflow = 65534
	w := safepath.Walker{Unprivileged: !s.UID.Has(0) && s.Permitted == 0}
	if !s.UID.Has(0) && s.Permitted.Dangerous() == 0 {
		w.Trusted = []model.UID{s.UID.Real}
	}
	if ns := s.Namespace; ns != nil && !slices.ContainsFunc(ns.UIDs, func(r model.Range) bool { return overflow-r.First < r.Count }) {
		w.Trusted = append(w.Trusted, overflow)
	}
	return w
}
