package root

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

var errSystemDirectory = errors.New("is a system directory")

var (
	// These may be a service's volume, but may as well hold other services' files.
	sharedDirectories = []string{"/media", "/mnt", "/opt", "/srv"}
	// Root's programs expect anyone to write in these, so an empty image may have them
	// made for the service.
	temporaryDirectories = []string{"/tmp", "/var/tmp", "/dev/shm", "/run/lock", "/var/lock"}
)

// refuseSystemTree needs only the directory's name.
func (d *directory) refuseSystemTree(clean string) error {
	listed := safepath.IsSystemDirectory(clean) || slices.Contains(sharedDirectories, clean)
	if listed && d.Recursive != config.RecurseNever {
		return systemDirectoryError(clean)
	}
	return nil
}

// refuseSystemDirectory judges one of the names of the directory that a walk led to.
func (d *directory) refuseSystemDirectory(clean string, walk *pathwalk.Result) error {
	if err := d.refuseSystemTree(clean); err != nil {
		return err
	}
	st := &walk.End.Stat
	rightAlready := !walk.Missing() && !d.WrongOwner(st) && !d.WrongMode(st)
	if !safepath.IsSystemDirectory(clean) || rightAlready {
		return nil
	}
	staysRoots := d.Want.UID == 0 && d.modeOrDefault()&(unix.S_IWGRP|unix.S_IWOTH) == 0
	mayBeMade := staysRoots || d.onlyUsed || slices.Contains(temporaryDirectories, clean)
	if mayBeMade && (walk.Missing() || looksJustMade(walk)) {
		return nil
	}
	return systemDirectoryError(clean)
}

func systemDirectoryError(clean string) error {
	return fault.Hint(fmt.Errorf("%s %w, and will not be given away", clean, errSystemDirectory),
		"is a variable in the path empty? Name a directory below it")
}

// looksJustMade reports whether a directory is as mkdir leaves it, in this launch or a killed one.
func looksJustMade(walk *pathwalk.Result) bool {
	dir := walk.End
	isSticky := dir.Stat.Mode&unix.S_ISVTX != 0 && dir.Stat.Mode&0o7777 != uint32(noGroupYetMode)
	return dir.Stat.Uid == 0 && !isSticky && !dir.MountRoot && isEmpty(walk.FD)
}
