package identity

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// Changes returns what the config's directories and socket files will do to the file
// system, for this user. The list begins with the tables, in their order.
func (t Target) Changes(cfg *config.Config) (safepath.Changes, error) {
	var changes safepath.Changes
	tables, err := t.Directories(cfg)
	if err != nil {
		return changes, err
	}
	for _, d := range tables {
		changes.List = append(changes.List, t.change(d))
	}
	for _, s := range cfg.Sockets {
		if strings.HasPrefix(s.Listen.Path, "/") {
			changes = changes.WithFile("the [[socket]] "+s.Listen.Path, s.Listen.Path)
		}
	}
	return changes, nil
}

// SetsOwners is false if we are the user already, and that is not root.
func (t Target) SetsOwners() bool { return !t.Powerless || t.UID == 0 }

// A Directory is a [[directory]] table whose owner has been looked up.
type Directory struct {
	config.Directory
	Want Owner
}

// Directories looks up the owner of each table.
func (t Target) Directories(cfg *config.Config) (tables []Directory, err error) {
	for _, table := range cfg.Directories {
		d := Directory{Directory: table}
		d.Want, err = t.Owner(table.Owner)
		if err != nil {
			return nil, d.Failed(err)
		}
		tables = append(tables, d)
	}
	return tables, nil
}

// Failed names the table in an error, if there is one.
func (d Directory) Failed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("directory %s: %w", d.Path, err)
}

// WrongOwner reports whether the table asks for another owner than the directory has.
func (d Directory) WrongOwner(st *unix.Stat_t) bool {
	wrongGroup := !d.KeepGroup && st.Gid != uint32(d.Want.GID)
	return st.Uid != uint32(d.Want.UID) || wrongGroup
}

// WrongMode reports whether the table asks for another mode than the directory has.
func (d Directory) WrongMode(st *unix.Stat_t) bool {
	return d.Mode != nil && st.Mode&0o7777 != uint32(*d.Mode)
}

// Recurses reports whether the table asks for the contents' owners to be set too.
func (d Directory) Recurses(st *unix.Stat_t) bool {
	return d.Recursive == config.RecurseAlways || (d.Recursive == config.RecurseAuto && d.WrongOwner(st))
}

func (t Target) change(d Directory) safepath.Change {
	walk := t.trust.WalkToWrite(d.Path)
	walk.Close()
	step := "the [[directory]] " + d.Path
	if errors.Is(walk.Err, safepath.ErrUntrustedSymlink) { // the step will refuse it, and touch nothing
		return safepath.Change{Step: step, Path: walk.Path()}
	}
	st, found := &walk.End.Stat, walk.Err == nil
	openToOthers := d.Mode != nil && *d.Mode&(unix.S_IWGRP|unix.S_IWOTH) != 0 && *d.Mode&unix.S_ISVTX == 0
	changesOwners := d.WrongOwner(st) || d.Recurses(st)
	return safepath.Change{
		Step:       step,
		Path:       walk.Path(),
		Directory:  true,
		Creates:    !found,
		SetsAccess: !found || d.WrongMode(st) || (t.SetsOwners() && changesOwners),
		GivesAway:  (d.Want.UID != 0 || openToOthers) && !safepath.IsSystemDirectory(walk.Path()),
	}
}
