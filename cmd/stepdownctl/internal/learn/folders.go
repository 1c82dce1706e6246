package learn

import (
	"path"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/confinement"
)

// These hold the files of many programs or people.
var sharedFolders = strings.Fields(`/ /bin /boot /dev /dev/pts /dev/shm /etc /home /lib /lib32 /lib64 /libx32 /media /mnt /opt
	/proc /root /run /run/lock /run/systemd /run/user /sbin /srv /sys /tmp /usr /usr/bin /usr/lib /usr/libexec /usr/local
	/usr/sbin /usr/share /var /var/backups /var/cache /var/lib /var/local /var/lock /var/log /var/mail /var/opt /var/run
	/var/spool /var/tmp`)

// What is written anywhere below one of these can change how the system runs.
var systemTrees = strings.Fields(`/bin /boot /etc /lib /lib32 /lib64 /libx32 /proc /root /run/systemd /sbin /sys /usr /var/spool/cron`)

// isShared reports whether a directory is too wide to be named for the sake of a
// shorter table.
func isShared(folder string) bool {
	return slices.Contains(sharedFolders, folder) || path.Dir(folder) == "/home"
}

// danger says why a rule deserves a warning, or returns "".
func danger(file string, a confinement.Access) string {
	inSystem := slices.ContainsFunc(systemTrees, func(tree string) bool { return confinement.Within(file, tree) })
	switch {
	case file == "/":
		return "opens every file that the user may " + a.String()
	case a == confinement.Write && isShared(file):
		return "opens a system directory for writing; give the service a directory of its own if it can be told of one"
	case a == confinement.Write && inSystem:
		return "opens a part of the system for writing"
	case isShared(file) && !inSystem, file == "/root":
		return "opens a directory that holds others' files too"
	}
	return ""
}
