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

var errSystemDirectory = errors.New("is a system directory")

// Whoever owns one of these can soon be root. An empty variable in a path such
// as "/var/lib/${APP}" leads to one.
var systemDirectories = []string{
	"/", "/bin", "/boot", "/dev", "/dev/pts", "/dev/shm", "/etc", "/home", "/lib", "/lib32", "/lib64", "/libx32",
	"/proc", "/root", "/run", "/run/lock", "/run/systemd", "/run/user", "/sbin", "/sys", "/tmp",
	"/usr", "/usr/bin", "/usr/include", "/usr/lib", "/usr/lib32", "/usr/lib64", "/usr/libexec", "/usr/libx32", "/usr/sbin", "/usr/share",
	"/usr/local", "/usr/local/bin", "/usr/local/etc", "/usr/local/lib", "/usr/local/sbin", "/usr/local/share",
	"/etc/cron.d", "/etc/pam.d", "/etc/security", "/etc/ssh", "/etc/sudoers.d", "/etc/systemd",
	"/var", "/var/cache", "/var/lib", "/var/lock", "/var/log", "/var/run", "/var/spool", "/var/tmp",
}

// These may be a service's volume, but may as well hold other services' files.
var sharedDirectories = []string{"/media", "/mnt", "/opt", "/srv"}

// isTemporaryDirectory names the system directories that an empty image may have made for
// the service. Root's programs expect anyone to write there.
func isTemporaryDirectory(clean string) bool { return clean == "/tmp" || clean == "/var/tmp" }

// refuseSystemDirectory lets a system directory pass if it is right already.
func refuseSystemDirectory(clean string, recursion config.Recursion, changesOwnerOrMode bool) error {
	inSys := strings.HasPrefix(clean, "/sys/") && path.Dir(clean) != "/sys/fs/cgroup"
	system := slices.Contains(systemDirectories, clean) || strings.HasPrefix(clean, "/proc/") || inSys
	refused := system && changesOwnerOrMode
	if recursion != config.RecurseNever {
		refused = system || slices.Contains(sharedDirectories, clean)
	}
	if refused {
		return fault.Hint(fmt.Errorf("%s %w, and will not be given away", clean, errSystemDirectory),
			"is a variable in the path empty? Name a directory below it")
	}
	return nil
}
