package service

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// A Priority is one of nice, io_priority and oom_score_adj. The first two belong to
// a thread, which passes them on at fork and exec.
type Priority struct {
	Key   string
	text  string
	value int

	get func() (int, error)
	set func(int) error
	// privileged reports whether the change from a value may take a capability.
	privileged func(from, to int) bool
	hint       string
}

// PrioritiesOf returns those that a config gives.
func PrioritiesOf(p config.Priorities) (list []Priority) {
	lower := func(from, to int) bool { return to < from }
	if p.Nice != nil {
		list = append(list, Priority{"nice", strconv.Itoa(*p.Nice), *p.Nice, getNice, setNice, lower,
			"start as root with --cap-add SYS_NICE, or set Nice= in the unit"})
	}
	if io := p.IOPriority; io != nil {
		list = append(list, Priority{"io_priority", io.String(), int(io.Class)<<ioClassShift | io.Level, getIOPriority, setIOPriority, isRealtime,
			"start as root with --cap-add SYS_NICE, or set IOSchedulingClass= in the unit"})
	}
	if p.OOMScoreAdj != nil {
		list = append(list, Priority{"oom_score_adj", strconv.Itoa(*p.OOMScoreAdj), *p.OOMScoreAdj, getOOMScore, setOOMScore, lower,
			"start as root with --cap-add SYS_RESOURCE, or set --oom-score-adj or OOMScoreAdjust="})
	}
	return list
}

func (p Priority) String() string { return "set " + p.Key + " to " + p.text }

// NeedsPrivilege reports whether this asks for more than we have now.
func (p Priority) NeedsPrivilege() (bool, error) {
	now, err := p.get()
	if err != nil {
		return false, fmt.Errorf("cannot read %s: %w", p.Key, err)
	}
	return now != p.value && p.privileged(now, p.value), nil
}

// Set sets the priority and reads it back. One that is right already is left
// alone, since to set it again could take the privilege that has been dropped.
func (p Priority) Set() error {
	now, err := p.get()
	if err == nil && now != p.value {
		err = p.set(p.value)
		if err == nil {
			now, err = p.get()
		}
	}
	if err == nil && now != p.value {
		err = fmt.Errorf("it is %d afterwards", now)
	}
	if os.IsPermission(err) {
		err = fault.Hint(err, p.hint)
	}
	if err != nil {
		return fmt.Errorf("cannot %s: %w", p, err)
	}
	return nil
}

func getNice() (int, error) {
	raw, err := unix.Getpriority(unix.PRIO_PROCESS, 0)
	return 20 - raw, os.NewSyscallError("getpriority", err) // the kernel avoids negative results
}

func setNice(nice int) error {
	return os.NewSyscallError("setpriority", unix.Setpriority(unix.PRIO_PROCESS, 0, nice))
}

// These are from linux/ioprio.h.
const (
	ioWhoProcess    = 1
	ioClassShift    = 13
	ioClassRealtime = 1
)

func isRealtime(_, to int) bool { return to>>ioClassShift == ioClassRealtime }

func getIOPriority() (int, error) {
	value, _, errno := unix.RawSyscall(unix.SYS_IOPRIO_GET, ioWhoProcess, 0, 0)
	if errno != 0 {
		return 0, os.NewSyscallError("ioprio_get", errno)
	}
	return int(value), nil
}

func setIOPriority(value int) error {
	if _, _, errno := unix.RawSyscall(unix.SYS_IOPRIO_SET, ioWhoProcess, 0, uintptr(value)); errno != 0 {
		return os.NewSyscallError("ioprio_set", errno)
	}
	return nil
}

const oomScoreFile = "/proc/self/oom_score_adj"

func getOOMScore() (int, error) {
	text, err := os.ReadFile(oomScoreFile)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}

func setOOMScore(score int) error { return os.WriteFile(oomScoreFile, []byte(strconv.Itoa(score)), 0) }
