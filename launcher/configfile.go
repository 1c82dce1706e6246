package launcher

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// ReadConfig reads and parses a config file. The file decides what runs as root,
// so a privileged process refuses one that others can write, unless trust is set.
func ReadConfig(name string, trust bool) (*config.Config, error) {
	data, err := readTrusted(name, trust)
	if err != nil {
		return nil, err
	}
	return config.Parse(name, data, os.LookupEnv)
}

// LintConfig is ReadConfig for an image build, where variables may be unset. See
// config.Lint.
func LintConfig(name string, trust bool) (*config.Config, error) {
	data, err := readTrusted(name, trust)
	if err != nil {
		return nil, err
	}
	return config.Lint(name, data, os.LookupEnv)
}

func readTrusted(name string, trust bool) ([]byte, error) {
	self, err := creds.Current()
	if err != nil {
		return nil, err
	}
	paths := start.Walker(self)
	paths.Unprivileged = paths.Unprivileged || trust
	var file safepath.File
	if _, inherited := safepath.Inherited(name); paths.Unprivileged && !inherited {
		file.Data, err = readPlainly(name)
	} else if path, absErr := safepath.Absolute(name); absErr != nil {
		err = absErr
	} else {
		file, err = paths.ReadFile(path, config.MaxSize+1)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the config: %w", err)
	}
	if file.Untrusted != nil {
		return nil, fault.Hint(fmt.Errorf("%s: someone other than root can write this config: %w", name, file.Untrusted),
			"give the file and its directories to root (chown root, chmod go-w), keep it under /etc, or accept the risk with --trust-config")
	}
	return file.Data, nil
}

// readPlainly leaves the path to the kernel, which can follow a relative one even
// if a directory above ours is closed to us.
func readPlainly(name string) (data []byte, err error) {
	var st unix.Stat_t
	if err := unix.Stat(name, &st); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	} else if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, fmt.Errorf("%s is not a regular file", name)
	}
	fd, err := unix.Open(name, unix.O_RDONLY|unix.O_NOCTTY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0) // it may be swapped for a FIFO
	if err == nil {
		data, err = safepath.ReadAll(fd, config.MaxSize+1)
		_ = unix.Close(fd) // read only
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return data, nil
}
