package service

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// Limits returns a config's limits as the kernel takes them.
func Limits(limits []config.Limit) []config.Limit {
	limits = slices.Clone(limits)
	for i, l := range limits {
		if l.Resource == unix.RLIMIT_NOFILE && l.Hard == math.MaxUint64 { // it takes no "unlimited" for this one
			limits[i].Hard = MaxOpenFiles()
			limits[i].Soft = min(l.Soft, limits[i].Hard)
		}
	}
	return limits
}

// MaxOpenFiles returns the highest limit on open files that the kernel takes.
func MaxOpenFiles() uint64 {
	text, _ := os.ReadFile("/proc/sys/fs/nr_open") // without it, the kernel's default will do
	if n, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64); err == nil {
		return n
	}
	return 1 << 20
}

// Amount writes a limit's value.
func Amount(n uint64) string {
	if n == math.MaxUint64 {
		return "unlimited"
	}
	return strconv.FormatUint(n, 10)
}

// SetLimit sets a resource limit and reads it back.
func SetLimit(l config.Limit) error {
	want, got := unix.Rlimit{Cur: l.Soft, Max: l.Hard}, unix.Rlimit{}
	err := fault.Call("setrlimit", unix.Setrlimit(l.Resource, &want))
	if err == nil {
		err = fault.Call("getrlimit", unix.Getrlimit(l.Resource, &got))
	}
	if err == nil && got != want {
		err = fmt.Errorf("it is %d:%d afterwards", got.Cur, got.Max)
	}
	if err != nil {
		return fmt.Errorf("cannot set the limit %s to %d:%d: %w", l.Name, l.Soft, l.Hard, err)
	}
	return nil
}

// ErrNoRoom marks the refusal of RoomToSupervise.
var ErrNoRoom = errors.New("cannot supervise")

// RoomToSupervise checks that RLIMIT_NPROC leaves room for a few more threads
// and a child. The Go runtime cannot report a thread that it is refused: it
// crashes.
func RoomToSupervise() error {
	const room = 10
	var limit unix.Rlimit
	var system unix.Sysinfo_t
	if err := unix.Getrlimit(unix.RLIMIT_NPROC, &limit); err != nil {
		return os.NewSyscallError("getrlimit", err)
	}
	if unix.Sysinfo(&system) == nil && uint64(system.Procs)+room < limit.Cur {
		return nil
	}
	// Only the kernel knows the user's count, and only fork asks it.
	tight := config.Limit{Name: "nproc", Resource: unix.RLIMIT_NPROC, Soft: limit.Cur - min(limit.Cur, room), Hard: limit.Max}
	if err := SetLimit(tight); err != nil {
		return err
	}
	_, forked := syscall.ForkExec("", nil, nil) // whose exec cannot succeed
	tight.Soft = limit.Cur
	if err := SetLimit(tight); err != nil {
		return err
	}
	if forked == unix.EAGAIN {
		return fault.Exit(fmt.Errorf("%w: %w", ErrNoRoom, tooManyProcesses()), fault.CannotRun)
	}
	return nil
}

func tooManyProcesses() error {
	return fault.Hint(fmt.Errorf("uid %d has too many processes for RLIMIT_NPROC or its cgroup: %w", os.Getuid(), unix.EAGAIN),
		"raise it with nproc under [limits], --ulimit nproc= or LimitNPROC=; it counts that uid's threads in every container")
}
