package procfs

import (
	"strconv"
	"strings"
)

// OverflowUID returns what the kernel shows for a uid that our user namespace does not map.
func OverflowUID() uint32 { return overflowID("/proc/sys/kernel/overflowuid") }

// OverflowGID is OverflowUID for a gid.
func OverflowGID() uint32 { return overflowID("/proc/sys/kernel/overflowgid") }

func overflowID(sysctl string) uint32 {
	const usual = 65534
	text, _ := readFile(sysctl) // unread, it is the usual one
	id, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	if err != nil {
		return usual
	}
	return uint32(id)
}
