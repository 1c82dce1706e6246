package confinement

import "slices"

// System returns the files that system = true opens. A rule holds an inode, so what
// is replaced while a service runs is named by its directory.
func System() []Grant {
	return slices.Concat(
		system(Execute, "/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/nix/store"),
		system(Read, "/etc", "/proc", "/sys"),
		// These are often symlinks out of /etc, into the directories that follow.
		system(Read, "/etc/localtime", "/etc/resolv.conf"),
		system(Read, "/run/systemd/resolve", "/run/resolvconf", "/run/NetworkManager", "/run/connman", "/run/netconfig"),
		// Users and groups that are not in /etc: systemd's, SSSD's cache, and Ubuntu Core's.
		system(Read, "/run/systemd/userdb", "/run/userdb", "/run/host/userdb", "/var/lib/sss/mc", "/var/lib/extrausers"),
		system(Write, "/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom", "/dev/tty", "/dev/termination-log"),
	)
}

// SystemSockets returns what system = true adds to the key unix: the logs and the
// name services. The system bus is left out, since it can start programs.
func SystemSockets() []Grant {
	return slices.Concat(
		system(Connect, "/dev/log", "/run/systemd/journal"),
		system(Connect, "/run/systemd/resolve", "/run/systemd/userdb", "/var/run/nscd", "/var/run/nslcd",
			"/var/lib/sss/pipes", "/run/samba/winbindd", "/run/avahi-daemon"),
	)
}

func system(a Access, paths ...string) (grants []Grant) {
	for _, p := range paths {
		grants = append(grants, Grant{Path: p, Access: a, Optional: true, Origin: FromSystem})
	}
	return grants
}
