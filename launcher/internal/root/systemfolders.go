package root

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
)

var errSystemFolder = errors.New("is a system directory")

// Whoever owns one of these can soon be root. An empty variable in a path such
// as "/var/lib/${APP}" leads to one.
var systemFolders = [...]string{
	"/", "/bin", "/boot", "/dev", "/dev/pts", "/dev/shm", "/etc", "/home", "/lib", "/lib32", "/lib64", "/libx32",
	"/proc", "/root", "/run", "/run/lock", "/run/systemd", "/run/user", "/sbin", "/sys", "/tmp",
	"/usr", "/usr/bin", "/usr/include", "/usr/lib", "/usr/lib32", "/usr/lib64", "/usr/libexec", "/usr/libx32", "/usr/sbin", "/usr/share",
	"/usr/local", "/usr/local/bin", "/usr/local/etc", "/usr/local/lib", "/usr/local/sbin", "/usr/local/share",
	"/etc/cron.d", "/etc/pam.d", "/etc/security", "/etc/ssh", "/etc/sudoers.d", "/etc/systemd",
	"/var", "/var/cache", "/var/lib", "/var/lock", "/var/log", "/var/run", "/var/spool", "/var/tmp",
}

// These may be a service's volume, but may as well hold other services' files.
var sharedFolders = [...]string{"/media", "/mnt", "/opt", "/srv"}

// refuseSystemFolder lets a system directory be created, as /tmp in an empty image,
// or be right already. changes says that it exists and is not.
func refuseSystemFolder(clean string, d config.Directory, changes bool) error {
	system := slices.Contains(systemFolders[:], clean) || strings.HasPrefix(clean, "/proc/") ||
		strings.HasPrefix(clean, "/sys/") && path.Dir(clean) != "/sys/fs/cgroup"
	recursive := d.Recursive != config.RecurseNever
	if system && (changes || recursive) || recursive && slices.Contains(sharedFolders[:], clean) {
		return fault.Hint(fmt.Errorf("%s %w, and will not be given away", clean, errSystemFolder),
			"is a variable in the path empty? Name a directory below it")
	}
	return nil
}
