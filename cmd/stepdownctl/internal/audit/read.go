package audit

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/stepdown-project/stepdown/internal/procfs"
)

var errGone = errors.New("no such process")

type threadStatus struct {
	procfs.Status
	seccomp string
}

// read returns every live thread of the process that has a thread with this ID.
func (a Auditor) read(id int) (Process, error) {
	dir := strconv.Itoa(id)
	first, err := a.status(dir)
	if err != nil {
		return Process{}, err
	}
	threads := []threadStatus{first}
	if first.Threads != 1 {
		threads, err = a.threads(dir)
		if err != nil {
			return Process{}, err
		}
	}
	p := Process{pid: first.Tgid, name: first.Name}
	for _, thread := range threads {
		if !thread.Dead() { // a zombie keeps its last credentials, and can use none
			p.add(thread)
		}
	}
	if len(p.threads) == 0 {
		return Process{}, errGone
	}
	if slices.ContainsFunc(p.threads, func(t threadSet) bool { return t.creds.UID.Effective != 0 && t.creds.Permitted != 0 }) {
		p.confined = a.confined(dir)
	}
	return p, nil
}

func (a Auditor) threads(dir string) ([]threadStatus, error) {
	tids, err := a.numbered(dir + "/task")
	if err != nil {
		return nil, err
	}
	var threads []threadStatus
	for _, tid := range tids {
		status, err := a.status(dir + "/task/" + strconv.Itoa(tid))
		if errors.Is(err, errGone) {
			continue
		}
		if err != nil {
			return nil, err
		}
		threads = append(threads, status)
	}
	return threads, nil
}

func (a Auditor) status(dir string) (threadStatus, error) {
	data, err := fs.ReadFile(a.Proc, dir+"/status")
	if err != nil {
		return threadStatus{}, orGone(err)
	}
	status, err := procfs.ParseStatus(data)
	if err != nil {
		return threadStatus{}, fmt.Errorf("/proc/%s: %w", dir, err)
	}
	return threadStatus{status, seccompMode(data)}, nil
}

// seccompMode is "unknown" on a kernel that does not show it.
func seccompMode(status []byte) string {
	for line := range bytes.Lines(status) {
		switch string(line) {
		case "Seccomp:\t0\n":
			return "none"
		case "Seccomp:\t1\n":
			return "strict"
		case "Seccomp:\t2\n":
			return "filter"
		}
	}
	return "unknown"
}

// numbered returns the entries of a directory whose names are numbers, in order.
func (a Auditor) numbered(dir string) ([]int, error) {
	entries, err := fs.ReadDir(a.Proc, dir)
	if err != nil {
		return nil, orGone(err)
	}
	var ids []int
	for _, entry := range entries {
		if id, err := strconv.Atoi(entry.Name()); err == nil {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids, nil
}

// orGone knows ESRCH as the error of a file that was open when its thread ended.
func orGone(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ESRCH) {
		return errGone
	}
	return err
}

// confined reports whether the process is in a user namespace that does not
// contain our root, as in a rootless container. Its capabilities then give it
// nothing over root. When in doubt, it is not.
//
// Unlike ns/user, uid_map is open to everyone. For another namespace than the
// reader's, its second column is in the reader's terms.
func (a Auditor) confined(dir string) bool {
	ours, err := fs.ReadFile(a.Proc, "self/uid_map")
	if err != nil {
		return false
	}
	theirs, err := fs.ReadFile(a.Proc, dir+"/uid_map")
	if err != nil || bytes.Equal(ours, theirs) {
		return false
	}
	const beyondOurs = "4294967295"
	for row := range strings.Lines(string(theirs)) {
		if columns := strings.Fields(row); len(columns) != 3 || columns[1] == "0" || columns[1] == beyondOurs {
			return false
		}
	}
	return true
}
