package hook

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"
)

// Commands returns what a hook runs: its one command, or the executable files of
// its directory in the order of their names. skipped are the directory's other entries.
func (h Hook) Commands(e Executor) (commands [][]string, skipped []string, err error) {
	if h.Folder == "" {
		return [][]string{h.Command}, nil, nil
	}
	programs, skipped, err := e.List(h.Folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	}
	for _, program := range programs {
		commands = append(commands, []string{program})
	}
	return commands, skipped, err
}

// ListDirectory sorts a directory's entries into executable files and others. It
// calls screen for each entry before it looks at it.
func ListDirectory(dir string, screen func(file string) error) (programs, skipped []string, err error) {
	entries, err := os.ReadDir(dir) // sorted by name, byte by byte
	if err != nil {
		return nil, nil, err
	}
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "..") { // how Kubernetes keeps a ConfigMap's versions
			continue
		}
		file := path.Join(dir, entry.Name())
		var st unix.Stat_t
		err := screen(file)
		if err == nil {
			err = unix.Stat(file, &st)
		}
		switch {
		case err != nil && !errors.Is(err, fs.ErrNotExist):
			return nil, nil, fmt.Errorf("%s: %w", file, err)
		case st.Mode&unix.S_IFMT == unix.S_IFREG && st.Mode&0o111 != 0:
			programs = append(programs, file)
		default:
			skipped = append(skipped, file)
		}
	}
	return programs, skipped, nil
}
