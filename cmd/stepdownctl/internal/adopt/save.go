package adopt

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// Save writes both files, and overwrites nothing. The config goes first, since it does
// nothing alone: a run that is cut short leaves the unit as it was, and can be repeated.
func (a *Adoption) Save() error {
	files := []File{a.Config, a.DropIn}
	for _, f := range files {
		if err := f.checkFree(); err != nil {
			return err
		}
	}
	for _, f := range files {
		if err := f.create(); err != nil {
			err = fmt.Errorf("cannot write %s: %w", f.Path, err)
			if errors.Is(err, fs.ErrPermission) {
				return fault.Hint(err, "run this as root")
			}
			return err
		}
	}
	return nil
}

// checkFree accepts a name that is unused, or holds this very text.
func (f File) checkFree() error {
	info, err := os.Lstat(f.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info.Mode().IsRegular() {
		if text, err := os.ReadFile(f.Path); err == nil && string(text) == f.Text {
			return nil
		}
	}
	return fault.Hint(fmt.Errorf("%s exists already", f.Path), "move it away, or leave out --write to see what would go there")
}

// create gives the file its name only when it is whole and on disk. Unlike rename,
// link fails if that name has been taken meanwhile.
func (f File) create() error {
	dir := filepath.Dir(f.Path)
	if err := makeDirectory(dir); err != nil {
		return err
	}
	temporary, err := os.CreateTemp(dir, ".adopt-")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name()) //nolint:errcheck // systemd and stepdown ignore it
	_, err = temporary.WriteString(f.Text)
	// The unit's user reads the config. Its text is the unit's, which systemctl shows to all.
	if err := errors.Join(err, temporary.Chmod(0o644), temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	err = os.Link(temporary.Name(), f.Path)
	if errors.Is(err, fs.ErrExist) {
		return f.checkFree()
	}
	return err
}

// makeDirectory gives a new one its mode whatever the umask is.
func makeDirectory(dir string) error {
	err := os.Mkdir(dir, 0o755)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	return os.Chmod(dir, 0o755)
}
