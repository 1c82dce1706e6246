// Package suggest has what --explain and learn share when they propose a rule: which
// paths make a good one, and how to write it as TOML.
package suggest

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// These hold the files of many programs or people.
var sharedDirectories = strings.Fields(`/ /bin /boot /dev /dev/pts /dev/shm /etc /home /lib /lib32 /lib64 /libx32 /media /mnt /opt
	/proc /root /run /run/lock /run/systemd /run/user /sbin /srv /sys /tmp /usr /usr/bin /usr/lib /usr/libexec /usr/local
	/usr/sbin /usr/share /var /var/backups /var/cache /var/lib /var/local /var/lock /var/log /var/mail /var/opt /var/run
	/var/spool /var/tmp`)

// IsShared reports whether a directory is too wide to be named where a file in it would do.
func IsShared(directory string) bool {
	return slices.Contains(sharedDirectories, directory) || path.Dir(directory) == "/home"
}

// Lasting cuts a path short before its first name that is of no use in a rule: a
// process, a terminal, a version of a Kubernetes volume, or what TOML cannot spell.
func Lasting(file string) string {
	for above := file; path.Dir(above) != above; above = path.Dir(above) {
		directory, name := path.Split(above)
		isNumber := strings.Trim(name, "0123456789") == ""
		isNumbered := directory == "/proc/" || directory == "/dev/pts/"
		if (isNumber && isNumbered) || strings.HasPrefix(name, "..2") || !utf8.ValidString(name) {
			file = path.Dir(above)
		}
	}
	return file
}

// IsCosmetic reports whether programs do without writing a file, as they do without
// naming their threads. Only a rule for all of /proc could allow it.
func IsCosmetic(file string) bool {
	name := path.Base(file)
	return strings.HasPrefix(file, "/proc/") && (name == "comm" || name == "coredump_filter")
}

// QuotePath is Quote, and keeps a name that looks like a variable from being expanded.
func QuotePath(file string) string { return Quote(strings.ReplaceAll(file, "${", "$${")) }

// Quote writes valid UTF-8 as a TOML string in which a terminal sees only text.
func Quote(s string) string {
	out := []byte{'"'}
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case strconv.IsPrint(r):
			out = append(out, string(r)...)
		case r <= 0xffff:
			out = fmt.Appendf(out, `\u%04X`, r)
		default:
			out = fmt.Appendf(out, `\U%08X`, r)
		}
	}
	return string(out) + `"`
}
