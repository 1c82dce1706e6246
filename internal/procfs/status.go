// Package procfs reads the credentials that Linux shows under /proc.
package procfs

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/stepdown-project/stepdown/creds/model"
)

// Status is the part of a status file that says who a thread is.
type Status struct {
	Name                     string // chosen by the process: print it through inert.Text
	State                    byte   // 'R', 'S', 'Z' and so on
	Tgid, Pid, PPid, Threads int
	// Creds has the IDs, groups, capability sets and no_new_privs. The file
	// does not show the securebits.
	Creds         model.State
	HasNoNewPrivs bool // false before Linux 4.10, which does not show the flag
}

// Dead reports whether the thread has exited and can make no more calls.
func (s Status) Dead() bool { return s.State == 'Z' || s.State == 'X' }

// keys are the lines that matter. The first requiredKeys must be present. A kernel
// without CapAmb, such as Linux before 4.3, has no ambient set.
var keys = [...]string{
	"Uid", "Gid", "Groups", "CapInh", "CapPrm", "CapEff", "CapBnd", "CapAmb",
	"NoNewPrivs", "Name", "State", "Tgid", "Pid", "PPid", "Threads",
}

const requiredKeys = 7

// ParseStatus reads a status file. A credential line that is missing, repeated
// or malformed is an error, since the zero that would stand in for it is root.
func ParseStatus(data []byte) (Status, error) {
	var s Status
	var seen [len(keys)]bool
	for len(data) > 0 {
		line, rest, whole := bytes.Cut(data, []byte{'\n'})
		if !whole {
			return Status{}, errors.New("status is cut short")
		}
		data = rest
		key, value, _ := bytes.Cut(line, []byte{':'})
		i := slices.Index(keys[:], string(key))
		switch {
		case i < 0:
			continue
		case seen[i]:
			return Status{}, fmt.Errorf("status has two %s lines", keys[i])
		case !s.set(keys[i], value):
			return Status{}, fmt.Errorf("status has a malformed %s line: %.80q", keys[i], value)
		}
		seen[i] = true
	}
	if i := slices.Index(seen[:requiredKeys], false); i >= 0 {
		return Status{}, fmt.Errorf("status has no %s line", keys[i])
	}
	return s, nil
}

func (s *Status) set(key string, value []byte) (ok bool) {
	if key == "Name" { // blanks at either end are part of it
		s.Name = string(bytes.TrimPrefix(value, []byte{'\t'}))
		return true
	}
	value = bytes.Trim(value, " \t")
	c := &s.Creds
	switch key {
	case "Uid":
		c.UID, ok = parseIDs[model.UID](value)
	case "Gid":
		c.GID, ok = parseIDs[model.GID](value)
	case "Groups":
		c.Groups, ok = appendIDs(slices.Grow(c.Groups, min(len(value), bytes.Count(value, []byte{' '})+1)), value)
		slices.Sort(c.Groups) // the kernel's order is that of the IDs outside the namespace
	case "CapInh":
		c.Inheritable, ok = parseCaps(value)
	case "CapPrm":
		c.Permitted, ok = parseCaps(value)
	case "CapEff":
		c.Effective, ok = parseCaps(value)
	case "CapBnd":
		c.Bounding, ok = parseCaps(value)
	case "CapAmb":
		c.Ambient, ok = parseCaps(value)
	case "NoNewPrivs":
		c.NoNewPrivs, s.HasNoNewPrivs = string(value) == "1", true
		ok = c.NoNewPrivs || string(value) == "0"
	case "State":
		ok = len(value) > 0
		if ok {
			s.State = value[0]
		}
	case "Tgid":
		s.Tgid, ok = parseCount(value)
	case "Pid":
		s.Pid, ok = parseCount(value)
	case "PPid":
		s.PPid, ok = parseCount(value)
	case "Threads":
		s.Threads, ok = parseCount(value)
	}
	return ok
}

func parseIDs[T model.UID | model.GID](value []byte) (model.IDs[T], bool) {
	list, ok := appendIDs(make([]T, 0, 4), value)
	if !ok || len(list) != 4 {
		return model.IDs[T]{}, false
	}
	return model.IDs[T]{Real: list[0], Effective: list[1], Saved: list[2], FS: list[3]}, true
}

func appendIDs[T model.UID | model.GID](list []T, value []byte) ([]T, bool) {
	for field := range bytes.FieldsFuncSeq(value, func(r rune) bool { return r == ' ' || r == '\t' }) {
		id, err := strconv.ParseUint(string(field), 10, 32)
		if err != nil || id == math.MaxUint32 {
			return nil, false
		}
		list = append(list, T(id))
	}
	return list, true
}

func parseCaps(value []byte) (model.CapSet, bool) {
	set, err := strconv.ParseUint(string(value), 16, 64)
	return model.CapSet(set), err == nil && len(value) == 16
}

func parseCount(value []byte) (int, bool) {
	n, err := strconv.ParseUint(string(value), 10, 31)
	return int(n), err == nil
}
