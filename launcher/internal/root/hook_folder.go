package root

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/dirlist"
)

// commands returns what a hook runs: its one command, or the executable files of
// its directory in the order of their names. skipped are the directory's other entries.
func (h *hook) commands(l *Launch) (commands [][]string, skipped []string, err error) {
	list := func() error {
		commands, skipped, err = listFolder(h.Folder, func(file string) error {
			if !h.AsRoot || l.TrustConfig {
				return nil
			}
			n, err := l.Paths.Resolve(file, nil) // before stat follows a link for root
			n.Close()
			return err
		})
		return err
	}
	switch {
	case h.Folder == "":
		return [][]string{h.Command}, nil, nil
	case !h.AsRoot:
		err = l.AsUser(list)
	case l.TrustConfig:
		err = list()
	default:
		if err = l.rootOnly(h.Folder); err == nil {
			err = list()
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	}
	return commands, skipped, err
}

// listFolder calls screen for each entry before it looks at it.
func listFolder(folder string, screen func(file string) error) (commands [][]string, skipped []string, err error) {
	entries, err := dirlist.Names(folder) // sorted by name, byte by byte
	if err != nil {
		return nil, nil, err
	}
	for _, entry := range entries {
		if strings.HasPrefix(entry, "..") { // how Kubernetes keeps a ConfigMap's versions
			continue
		}
		file := path.Join(folder, entry)
		var st unix.Stat_t
		err := screen(file)
		if err == nil {
			err = unix.Stat(file, &st)
		}
		switch {
		case err != nil && !errors.Is(err, fs.ErrNotExist):
			return nil, nil, fmt.Errorf("%s: %w", file, err)
		case st.Mode&unix.S_IFMT == unix.S_IFREG && st.Mode&0o111 != 0:
			commands = append(commands, []string{file})
		default:
			skipped = append(skipped, file)
		}
	}
	return commands, skipped, nil
}
