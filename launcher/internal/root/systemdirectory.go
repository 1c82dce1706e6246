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

// refuseSystemDirectory judges one of the directory's names. walk is nil before there is one.
func (d *directory) refuseSystemDirectory(clean string, walk *pathwalk.Result) error {
	system := safepath.IsSystemDirectory(clean)
	var refused bool
	switch {
	case d.Recursive != config.RecurseNever:
		refused = system || slices.Contains(sharedDirectories, clean)
	case !system, walk == nil:
	case !walk.Missing() && !d.WrongOwner(&walk.End.Stat) && !d.WrongMode(&walk.End.Stat):
	case walk.Missing(), looksJustMade(walk):
		staysRoots := d.Want.UID == 0 && d.modeOrDefault()&(unix.S_IWGRP|unix.S_IWOTH) == 0
		refused = !staysRoots && !d.onlyUsed && !slices.Contains(temporaryDirectories, clean)
	default:
		refused = true
	}
	if refused {
		return fault.Hint(fmt.Errorf("%s %w, and will not be given away", clean, errSystemDirectory),
			"is a variable in the path empty? Name a directory below it")
	}
	return nil
}

// looksJustMade reports whether a directory is as mkdir leaves it, in this launch or a killed one.
func looksJustMade(walk *pathwalk.Result) bool {
	dir := walk.End
	isSticky := dir.Stat.Mode&unix.S_ISVTX != 0 && dir.Stat.Mode&0o7777 != uint32(noGroupYetMode)
	return dir.Stat.Uid == 0 && !isSticky && !dir.MountRoot && isEmpty(walk.FD)
}
