package launcher

import (
	"errors"
	"fmt"
	"os"
	"path"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/forkexec"
	"github.com/stepdown-project/stepdown/launcher/internal/environ"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// ReadConfig reads and parses a config file, and those that it includes. They decide
// what runs as root, so a privileged process refuses a file or an included directory
// that others can write, unless trust is set.
func ReadConfig(name string, trust bool) (*config.Config, error) {
	return LoadConfig([]string{name}, ConfigOptions{Trust: trust})
}

// LintConfig is ReadConfig for an image build, where variables may be unset. See
// config.Lint.
func LintConfig(name string, trust bool) (*config.Config, error) {
	return LoadConfig([]string{name}, ConfigOptions{Trust: trust, Lint: true})
}

// ConfigOptions say how LoadConfig reads.
type ConfigOptions struct {
	Trust bool // accept files that others than root can write
	Lint  bool // read as LintConfig does
	// LookupEnv supplies the variables for ${...}. If nil, it is os.LookupEnv.
	LookupEnv func(string) (string, bool)
}

// LoadConfig is ReadConfig for several files, each of which is merged over those
// before it. A descriptor that a name such as /dev/stdin stands for is closed.
func LoadConfig(names []string, opts ConfigOptions) (*config.Config, error) {
	defer forkexec.BlockStopSignals()()
	self, err := creds.Current()
	if err != nil {
		return nil, err
	}
	files := &configFiles{trust: start.Trust(self)}
	files.trust.Unprivileged = files.trust.Unprivileged || opts.Trust
	if opts.LookupEnv == nil {
		opts.LookupEnv = os.LookupEnv
	}
	cfg, err := config.Loader{Files: files, LookupEnv: opts.LookupEnv, Lint: opts.Lint}.Load(names...)
	if err != nil {
		return nil, err
	}
	if err := files.inputs.Close(); err != nil {
		return nil, err
	}
	return cfg, nil
}

// configFiles gives a config.Loader the files that pass the rule of trust.
type configFiles struct {
	trust  safepath.Trust
	inputs environ.Inputs
}

const untrustedConfigHint = "give it and the directories above it to root (chown root, chmod go-w); " +
	"a read-only mount excuses a mode, but not an owner. Or accept the risk with --trust-config"

func (f *configFiles) ReadFile(name string) ([]byte, error) {
	file, err := f.read(name)
	switch {
	case errors.Is(err, safepath.ErrTooLarge):
		return nil, config.ErrTooLarge
	case err != nil:
		return nil, fmt.Errorf("cannot read the config: %w", err)
	case file.Untrusted != nil:
		return nil, fault.Hint(fmt.Errorf("%s: someone other than root can write this config: %w", name, file.Untrusted), untrustedConfigHint)
	}
	f.inputs.Note(name, file)
	return file.Data, nil
}

// read leaves a relative path to the kernel where there is nothing to judge: it
// can follow one even if a directory above ours is closed to us.
func (f *configFiles) read(name string) (safepath.File, error) {
	if path.IsAbs(name) || !f.trust.Unprivileged {
		return f.trust.ReadFile(name, config.MaxSize)
	}
	info, err := os.Stat(name)
	if err != nil {
		return safepath.File{}, err
	}
	if !info.Mode().IsRegular() {
		return safepath.File{}, fmt.Errorf("%s is not a regular file", name)
	}
	// Not os.Open, which would start the runtime's poller on descriptors that sockets must go to.
	fd, err := unix.Open(name, unix.O_RDONLY|unix.O_NOCTTY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0) // it may be swapped for a FIFO
	if err != nil {
		return safepath.File{}, fmt.Errorf("%s: %w", name, err)
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	data, err := safepath.ReadAll(fd, config.MaxSize)
	if err != nil {
		return safepath.File{}, fmt.Errorf("%s: %w", name, err)
	}
	return safepath.File{Data: data}, nil
}

// ReadDir judges a missing directory too, since whoever can create it can fill it.
func (f *configFiles) ReadDir(name string) ([]string, error) {
	walk := f.trust.WalkToRead(name)
	defer walk.Close()
	if walk.Err != nil && !walk.Missing() {
		return nil, fmt.Errorf("cannot list the directory: %w", walk.Err)
	}
	if err := f.trust.CheckContent(walk); err != nil {
		return nil, fault.Hint(fmt.Errorf("someone other than root can add a config to %s: %w", name, err), untrustedConfigHint)
	}
	if walk.Missing() {
		return nil, nil
	}
	fd, err := unix.Openat(walk.FD, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot list the directory: %s: %w", name, err)
	}
	directory := os.NewFile(uintptr(fd), name)
	defer directory.Close() //nolint:errcheck // read only
	return directory.Readdirnames(0)
}
