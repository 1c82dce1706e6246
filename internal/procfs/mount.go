package procfs

import (
	"os"
	"strconv"
)

// IsOurs is false if /proc is missing, or belongs to another PID namespace, whose
// numbers mean other processes.
func IsOurs() bool {
	self, err := os.Readlink("/proc/self")
	return err == nil && self == strconv.Itoa(os.Getpid())
}
