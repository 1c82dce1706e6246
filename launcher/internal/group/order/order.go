// Package order decides when each of several services and jobs starts and stops,
// and what systemd and --status are told. It knows nothing of processes: its
// methods are events, and it acts through a System.
package order

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// A Member is a service or a job. Package config has refused cycles and unknown names.
type Member struct {
	Name      string
	After     []string
	Optional  bool
	HasReload bool
	HasHealth bool
	Job       *Job // nil for a service
}

// A System is all that a Machine can do. None of its methods may call the Machine.
type System interface {
	Now() Time
	// Start begins a service, with all its restarts, or one run of a job. Unless it
	// fails, Machine.Ended follows once all its processes are gone.
	Start(name string) error
	Stop(name string)
	// Reload does what HUP means to the service. Machine.Reloaded follows.
	Reload(name string)
	Signal(name string, sig unix.Signal)
	Notify(message string, fds ...int)
	// BeginReload and EndReload surround what one HUP sets off.
	BeginReload()
	EndReload(err error)
	Warn(text string)
}

// Progress is what a service's supervisor says of it.
type Progress struct {
	PID, Restarts int
	Ready         bool
	Unhealthy     bool
	Resting       bool // between two runs
}

// A Result says how a member, or the whole group, has ended.
type Result struct {
	Status int
	// Clean says that it succeeded, or obeyed the stop that was asked for.
	Clean bool
	// DieOf, if not 0, is the signal that systemd should see in place of Status.
	DieOf unix.Signal
	// Problem is why it failed, if Status does not say.
	Problem string
}

func (r Result) String() string {
	return cmp.Or(r.Problem, fmt.Sprintf("ended with status %d", r.Status))
}

// A phase is where a member is in its life.
//
//	waiting --- its `after` is met ---> running ---> ended
//	                \                    ^   |  \--> stopping --> ended
//	                 \--> idle ---due----/   |
//	                       ^-----------------/   (a job that repeats)
//
// A stop of the group takes waiting and idle straight to ended.
type phase int

const (
	waiting phase = iota
	idle
	running
	stopping
	ended
)

type member struct {
	Member
	needs      []*member
	dependents []*member // all that wait for it, directly or not

	phase phase
	// wasReady lets the dependents start. It stays set through restarts.
	wasReady bool
	progress Progress
	result   Result

	jobState
	notifyState
	reloadAsked bool // by a HUP, and not yet answered
	reloadOwed  bool // to a job, once it is ready
}

func (mb *member) isJob() bool      { return mb.Job != nil }
func (mb *member) isRequired() bool { return !mb.isJob() && !mb.Optional }
func (mb *member) isAlive() bool    { return mb.phase == running || mb.phase == stopping }
func (mb *member) isUp() bool       { return mb.phase == running && mb.progress.Ready }

// Options are what systemd asks of the group.
type Options struct {
	Managed  bool
	Watchdog time.Duration // 0: none
	// StopsMain are further signals that would end main. Before it runs, they stop the group.
	StopsMain []unix.Signal
}

// A Machine makes every decision. All its methods must be called from one loop.
type Machine struct {
	opts    Options
	sys     System
	members []*member
	byName  map[string]*member

	stopping bool
	// decisive is the member whose result is the group's, or nil.
	decisive *member
	// outcome is the group's result if no member is decisive.
	outcome Result

	announced
	reloadState
}

// New returns a Machine that has started nothing. The first Tick does.
func New(members []Member, opts Options, sys System) *Machine {
	m := &Machine{opts: opts, sys: sys, byName: map[string]*member{}, outcome: Result{Clean: true}}
	for _, spec := range members {
		mb := &member{Member: spec}
		m.members = append(m.members, mb)
		m.byName[mb.Name] = mb
	}
	for _, mb := range m.members {
		for _, name := range mb.After {
			mb.needs = append(mb.needs, m.byName[name])
		}
	}
	for _, mb := range m.members {
		mb.addAsDependent(mb.needs, map[*member]bool{})
	}
	m.chooseWatchdogFeeders()
	return m
}

func (mb *member) addAsDependent(needs []*member, seen map[*member]bool) {
	for _, need := range needs {
		if !seen[need] {
			seen[need] = true
			need.dependents = append(need.dependents, mb)
			mb.addAsDependent(need.needs, seen)
		}
	}
}

// Done reports whether nothing runs and nothing will.
func (m *Machine) Done() bool {
	return !slices.ContainsFunc(m.members, func(mb *member) bool { return mb.phase != ended })
}

// Stopping reports whether the stop of the whole group has begun.
func (m *Machine) Stopping() bool { return m.stopping }

// Result returns the group's result, once it is done.
func (m *Machine) Result() Result {
	if m.decisive != nil {
		return m.decisive.result
	}
	return m.outcome
}

// Tick does whatever is due. It may be called at any time.
func (m *Machine) Tick() {
	now := m.sys.Now()
	for _, mb := range m.members {
		if mb.isJob() && !m.stopping {
			m.tickJob(mb, now)
		}
	}
	m.tickWatchdog(now)
	m.advance()
}

// Changed takes news of a running service.
func (m *Machine) Changed(name string, p Progress) {
	mb := m.byName[name]
	mb.progress = p
	if p.Ready && !mb.isJob() {
		mb.wasReady = true
	}
	if mb.reloadOwed && mb.isUp() {
		mb.reloadOwed = false
		m.sys.Reload(name)
	}
	if !p.Ready {
		m.abandonReload(mb)
	}
	m.advance()
}

// Ended takes the end of what Start began.
func (m *Machine) Ended(name string, r Result) {
	m.ended(m.byName[name], r)
	m.advance()
}

// Signalled takes a signal that was sent to stepdown.
func (m *Machine) Signalled(sig unix.Signal) {
	main := m.byName[config.Main]
	quitsAll := sig == unix.SIGQUIT && main == nil
	mainWaits := main != nil && main.phase == waiting
	anyReloads := slices.ContainsFunc(m.members, func(mb *member) bool { return mb.HasReload })
	switch {
	case sig == unix.SIGTERM, sig == unix.SIGINT, quitsAll, mainWaits && slices.Contains(m.opts.StopsMain, sig):
		m.askedToStop(main, sig)
	case sig == unix.SIGHUP && anyReloads:
		m.reloadAll()
	case main != nil && main.isAlive():
		m.sys.Signal(main.Name, sig)
	}
	m.advance()
}

func (m *Machine) askedToStop(main *member, sig unix.Signal) {
	if m.stopping {
		// As with one service, asking again repeats the stop signal.
		for _, mb := range m.members {
			if mb.phase == stopping {
				m.sys.Stop(mb.Name)
			}
		}
		return
	}
	if main != nil && main.phase == waiting && !m.opts.Managed {
		main.result = Result{Status: 128 + int(sig)}
	}
	// Earlier failures ended nothing, so they do not count now.
	m.outcome = Result{Clean: true}
	m.beginStop(main)
}

func (m *Machine) beginStop(decisive *member) {
	m.stopping, m.decisive = true, decisive
	m.sys.Notify("STOPPING=1")
	for _, mb := range m.members {
		if !mb.isAlive() {
			mb.phase = ended
		}
	}
}

// advance follows every event, and takes each step that has become possible.
func (m *Machine) advance() {
	for admitted := true; admitted && !m.stopping; {
		admitted = m.admitOne()
	}
	if m.stopping {
		m.stopWhatIsFree()
	}
	m.concludeReload()
	m.announce()
}

// admitOne finds a member whose wait is over, for better or worse, and reports
// whether there was one.
func (m *Machine) admitOne() bool {
	for _, mb := range m.members {
		if mb.phase != waiting {
			continue
		}
		unmet := mb.unmetNeeds()
		lost := slices.IndexFunc(unmet, func(need *member) bool { return need.phase == ended })
		switch {
		case lost >= 0:
			m.failForWantOf(mb, unmet[lost])
		case len(unmet) > 0:
			continue
		case mb.isJob():
			m.admitJob(mb)
		default:
			m.start(mb)
		}
		return true
	}
	return false
}

func (mb *member) unmetNeeds() []*member {
	return slices.DeleteFunc(slices.Clone(mb.needs), func(need *member) bool { return need.wasReady })
}

func (m *Machine) failForWantOf(mb, need *member) {
	m.endForGood(mb, Result{
		Status:  cmp.Or(need.result.Status, fault.Failed),
		Problem: fmt.Sprintf("not started, because it waits for %s, which ended without being ready", need.Name),
	})
}

func (m *Machine) start(mb *member) {
	mb.phase = running
	if err := m.sys.Start(mb.Name); err != nil {
		m.ended(mb, Result{Status: fault.StatusOf(err), Problem: err.Error()})
	}
}

func (m *Machine) ended(mb *member, r Result) {
	mb.progress = Progress{Restarts: mb.progress.Restarts}
	m.abandonReload(mb)
	if mb.isJob() {
		m.runEnded(mb, r)
	} else {
		m.endForGood(mb, r)
	}
}

func (m *Machine) endForGood(mb *member, r Result) {
	mb.phase, mb.result = ended, r
	if !r.Clean && m.outcome.Clean {
		m.outcome = r
	}
	othersGoOn := !m.Done()
	text := mb.Name + ": " + r.String()
	switch {
	case !m.stopping && mb.isRequired():
		if othersGoOn {
			text += "; stopping the others"
		}
		if othersGoOn || r.Problem != "" {
			m.sys.Warn(text)
		}
		m.stopReason = text
		m.beginStop(mb)
	case !m.stopping && !mb.isJob():
		m.sys.Warn(text + "; it is optional, and will not be started again")
	case !r.Clean:
		m.sys.Warn(text)
	}
}

// stopWhatIsFree stops the jobs, and then each service that nothing alive waited for.
func (m *Machine) stopWhatIsFree() {
	jobsRun := slices.ContainsFunc(m.members, func(mb *member) bool { return mb.isJob() && mb.isAlive() })
	for _, mb := range m.members {
		needed := jobsRun || slices.ContainsFunc(mb.dependents, (*member).isAlive)
		free := mb.isJob() || !needed
		if mb.phase == running && free {
			mb.phase = stopping
			m.sys.Stop(mb.Name)
		}
	}
}
