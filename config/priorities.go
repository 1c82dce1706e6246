package config

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// Priorities holds the keys nice, io_priority and oom_score_adj.
type Priorities struct {
	Nice        *int
	IOPriority  *IOPriority
	OOMScoreAdj *int
}

// An IOPriority is a class, and a level in it from 0, the highest, to 7. IOIdle
// has no levels.
type IOPriority struct {
	Class IOClass
	Level int
}

// An IOClass is a scheduling class, numbered as in ioprio_set(2).
type IOClass int

// The classes of the key io_priority.
const (
	IORealtime IOClass = iota + 1
	IOBestEffort
	IOIdle
)

// String returns the priority as the key takes it.
func (p IOPriority) String() string {
	switch p.Class {
	case IORealtime:
		return fmt.Sprintf("realtime:%d", p.Level)
	case IOBestEffort:
		return fmt.Sprintf("best-effort:%d", p.Level)
	case IOIdle:
		return "idle"
	}
	return "none"
}

// over returns p with the priorities that it lacks taken from inherited.
func (p Priorities) over(inherited Priorities) Priorities {
	return Priorities{
		Nice:        cmp.Or(p.Nice, inherited.Nice),
		IOPriority:  cmp.Or(p.IOPriority, inherited.IOPriority),
		OOMScoreAdj: cmp.Or(p.OOMScoreAdj, inherited.OOMScoreAdj),
	}
}

func readPriorities(t *table) (p Priorities) {
	t.with("nice", func(v value) { p.Nice = v.optionalNumber(-20, 19) })
	t.with("io_priority", func(v value) { p.IOPriority = v.ioPriority() })
	t.with("oom_score_adj", func(v value) { p.OOMScoreAdj = v.optionalNumber(-1000, 1000) })
	return p
}

// optionalNumber returns nil for an empty string, as an unset variable gives.
func (v value) optionalNumber(least, most int64) *int {
	if v.isEmpty() {
		return nil
	}
	return new(int(v.number(least, most)))
}

func (v value) ioPriority() *IOPriority {
	const usualLevel = "4" // the kernel's, at nice 0
	text := v.text()
	if text == "" {
		return nil
	}
	if text == "idle" {
		return &IOPriority{Class: IOIdle}
	}
	name, digits, hasLevel := strings.Cut(text, ":")
	if !hasLevel {
		digits = usualLevel
	}
	class, known := map[string]IOClass{"realtime": IORealtime, "best-effort": IOBestEffort}[name]
	level, err := strconv.ParseUint(digits, 10, 8)
	if !known || err != nil || level > 7 {
		v.fail(fmt.Sprintf("%q is not an I/O priority", text), `use "idle", "best-effort:N" or "realtime:N", with N from 0, the highest, to 7`)
	}
	return &IOPriority{class, int(level)}
}
