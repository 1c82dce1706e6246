// Package audit reports who running processes really are. It only reads /proc.
package audit

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/credview"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// Auditor looks at the processes of one system.
type Auditor struct {
	Proc       fs.FS
	RootGroups []model.GID // the groups that root gets on logging in
}

// Process is the live threads of a process, and the judgement on them.
type Process struct {
	pid      int
	name     string
	threads  []threadSet // more than one if they disagree
	seccomp  string      // "none", "filter", "strict", "mixed" or "unknown"
	confined bool        // its capabilities count only in a user namespace of its own

	canRegain bool
	regainBy  []model.Call
	findings  []credview.Finding
}

// threadSet is threads with the same credentials.
type threadSet struct {
	tids          []int
	creds         model.State
	hasNoNewPrivs bool // the kernel shows the flag
}

func (p *Process) add(thread threadStatus) {
	// A program may well filter one thread alone, so that is no disagreement.
	if p.seccomp == "" {
		p.seccomp = thread.seccomp
	} else if p.seccomp != thread.seccomp {
		p.seccomp = "mixed"
	}
	i := slices.IndexFunc(p.threads, func(t threadSet) bool { return t.creds.Equal(thread.Creds) })
	if i < 0 {
		i, p.threads = len(p.threads), append(p.threads, threadSet{creds: thread.Creds, hasNoNewPrivs: thread.HasNoNewPrivs})
	}
	p.threads[i].tids = append(p.threads[i].tids, thread.Pid)
}

// Unsafe reports whether the process does not run as root, yet can get root
// back or has threads that disagree.
func (p Process) Unsafe() bool { return !p.isRoot() && (p.canRegain || len(p.threads) > 1) }

func (p Process) isRoot() bool {
	return !slices.ContainsFunc(p.threads, func(t threadSet) bool { return t.creds.UID.Effective != 0 })
}

// Named audits these processes. If some cannot be read it still returns the
// others, with the error of the first.
func (a Auditor) Named(pids []int) ([]Process, error) {
	processes, failures := a.audit(pids)
	if len(failures) == 0 {
		return processes, nil
	}
	if errors.Is(failures[0], errGone) || errors.Is(failures[0], fs.ErrPermission) {
		return processes, fault.Hint(failures[0], "check the PID; where /proc is mounted with hidepid, only root sees other users' processes")
	}
	return processes, failures[0]
}

// All returns the processes that have a finding, and how many were listed but
// closed to us. Those that end meanwhile are passed over.
func (a Auditor) All() (flagged []Process, hidden int, err error) {
	pids, err := a.numbered(".")
	if err != nil && !errors.Is(err, errGone) {
		return nil, 0, fmt.Errorf("cannot list the processes: %w", err)
	}
	if len(pids) == 0 { // not even this one, so silence would be no clean bill
		return nil, 0, fault.Hint(errors.New("cannot list the processes: /proc shows none"), "audit needs Linux, with /proc mounted")
	}
	processes, failures := a.audit(pids)
	for _, failure := range failures {
		switch {
		case errors.Is(failure, fs.ErrPermission):
			hidden++
		case !errors.Is(failure, errGone) && err == nil:
			err = failure
		}
	}
	return slices.DeleteFunc(processes, func(p Process) bool { return len(p.findings) == 0 }), hidden, err
}

// settling is the wait before a second look at threads that disagree. A sound
// drop, too, reaches the threads one after another.
const settling = 50 * time.Millisecond

func (a Auditor) audit(pids []int) (processes []Process, failures []error) {
	results := make([]struct {
		Process
		err error
	}, len(pids))
	var split []int
	for i, pid := range pids {
		results[i].Process, results[i].err = a.read(pid)
		if len(results[i].threads) > 1 {
			split = append(split, i)
		}
	}
	if len(split) > 0 {
		time.Sleep(settling)
	}
	for _, i := range split {
		results[i].Process, results[i].err = a.read(pids[i])
	}
	for i, r := range results {
		if r.err != nil {
			failures = append(failures, fmt.Errorf("cannot audit %d: %w", pids[i], r.err))
			continue
		}
		r.judge(a.RootGroups)
		processes = append(processes, r.Process)
	}
	return processes, failures
}
