package service

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// Limit gives a resource limit its exact value. Limits are the last settings: the
// Go runtime crashes if it is refused memory or a thread.
type Limit config.Limit

func (l *Limit) String() string {
	return fmt.Sprintf("set the limit %s to %s:%s", l.Name, Amount(l.Soft), Amount(l.Hard))
}

// Apply sets the limit.
func (l *Limit) Apply(*Context) error { return SetLimit(config.Limit(*l)) }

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

// execWith applies settings and execs. It allocates all that exec needs first, as
// a limit may leave no memory for that.
func execWith(settings []Setting, c *Context, path string, args, env []string) error {
	file, err1 := syscall.BytePtrFromString(path)
	argv, err2 := syscall.SlicePtrFromStrings(args)
	envp, err3 := syscall.SlicePtrFromStrings(env)
	if err := cmp.Or(err1, err2, err3); err != nil {
		return err
	}
	// This fails, but first puts back the limit on open files that the runtime raised.
	_ = syscall.Exec("", nil, nil)
	for _, setting := range settings {
		if err := setting.Apply(c); err != nil {
			return fault.Exit(err, fault.StatusOf(err))
		}
	}
	_, _, errno := unix.RawSyscall(unix.SYS_EXECVE,
		uintptr(unsafe.Pointer(file)), uintptr(unsafe.Pointer(&argv[0])), uintptr(unsafe.Pointer(&envp[0])))
	return errno
}

// RoomToSupervise checks that RLIMIT_NPROC leaves room for a few more threads
// and a child. The Go runtime cannot report a thread that it is refused: it
// crashes.
func RoomToSupervise() error {
	const room = 6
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
	if tight.Soft = limit.Cur; forked == unix.EAGAIN {
		return fault.Exit(fmt.Errorf("cannot supervise: %w", tooManyProcesses()), fault.CannotRun)
	}
	return SetLimit(tight)
}

func tooManyProcesses() error {
	return fault.Hint(fmt.Errorf("uid %d has too many processes for RLIMIT_NPROC or its cgroup: %w", os.Getuid(), unix.EAGAIN),
		"raise it with nproc under [limits], --ulimit nproc= or LimitNPROC=; it counts that uid's threads in every container")
}
