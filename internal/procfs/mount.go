package procfs

import (
	"os"
	"strconv"
	"strings"
)

// IsOurs is false if /proc is missing, or belongs to another PID namespace, whose
// numbers mean other processes.
func IsOurs() bool {
	self, err := os.Readlink("/proc/self")
	return err == nil && self == strconv.Itoa(os.Getpid())
}

// MountID returns the number of the mount that an open file is on. It needs Linux 3.15.
func MountID(fd int) (uint64, error) {
	info, err := readFile("/proc/self/fdinfo/" + strconv.Itoa(fd))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(info), "\nmnt_id:\t")
	id, _, _ := strings.Cut(rest, "\n")
	return strconv.ParseUint(id, 10, 64)
}

// A Mount is a line of /proc/self/mountinfo.
type Mount struct {
	ID, ParentID uint64
	Point        string
}

// Mounts returns the mount table of our namespace.
func Mounts() ([]Mount, error) {
	text, err := readFile("/proc/self/mountinfo")
	return parseMounts(string(text)), err
}

func parseMounts(text string) (table []Mount) {
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	for line := range strings.Lines(text) {
		fields := strings.Split(line, " ") // ID, parent's ID, device, root, mount point, ...
		if len(fields) < 5 {
			continue
		}
		id, _ := strconv.ParseUint(fields[0], 10, 64) // the kernel wrote them
		parentID, _ := strconv.ParseUint(fields[1], 10, 64)
		table = append(table, Mount{id, parentID, unescape.Replace(fields[4])})
	}
	return table
}
