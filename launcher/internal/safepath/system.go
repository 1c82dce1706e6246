package safepath

import (
	"path"
	"slices"
	"strings"
)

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

// IsSystemDirectory reports whether a clean path names a directory that no launch gives away.
func IsSystemDirectory(clean string) bool {
	inSys := strings.HasPrefix(clean, "/sys/") && path.Dir(clean) != "/sys/fs/cgroup"
	return slices.Contains(systemDirectories, clean) || strings.HasPrefix(clean, "/proc/") || inSys
}
