package order

import (
	"errors"
	"slices"
	"strings"
)

type reloadState struct {
	reloadBegan    bool
	reloadProblems []string
}

// reloadAll marks every service before the first answers, so that the reload does
// not end until the last has. One that is not up is told, and is not waited for.
func (m *Machine) reloadAll() {
	if m.stopping {
		return
	}
	m.reloadBegan, m.toldReady = true, false
	m.sys.BeginReload()
	for _, mb := range m.members {
		if mb.HasReload && mb.phase == running {
			mb.reloadAsked = mb.isUp()
			m.sys.Reload(mb.Name)
		}
	}
}

// Reloaded takes the end of a service's reload. problem is "" if it succeeded.
func (m *Machine) Reloaded(name, problem string) {
	m.reloaded(m.byName[name], problem)
	m.advance()
}

func (m *Machine) reloaded(mb *member, problem string) {
	if mb.reloadAsked && problem != "" {
		m.reloadProblems = append(m.reloadProblems, mb.Name+": "+problem)
	}
	mb.reloadAsked = false
}

// abandonReload takes a service that is no longer up.
func (m *Machine) abandonReload(mb *member) {
	mb.reloading = false
	m.reloaded(mb, "it ended during the reload")
}

func (m *Machine) concludeReload() {
	if !m.reloadBegan || slices.ContainsFunc(m.members, func(mb *member) bool { return mb.reloadAsked }) {
		return
	}
	var err error
	if len(m.reloadProblems) > 0 {
		err = errors.New(strings.Join(m.reloadProblems, "; "))
	}
	m.reloadState = reloadState{}
	m.sys.EndReload(err)
}
