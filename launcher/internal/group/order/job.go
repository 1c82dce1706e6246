package order

import (
	"fmt"
	"time"

	"github.com/stepdown-project/stepdown/internal/schedule"
)

// StatusTimedOut is the status of a run that met its timeout, as with timeout(1).
const StatusTimedOut = 124

// A Job has a Schedule with its Zone, or Every, or neither to run once.
type Job struct {
	Schedule   *schedule.Schedule
	Zone       *time.Location
	Every      time.Duration
	AtStart    bool
	Timeout    time.Duration // 0: none
	ThenReload []string
}

func (j *Job) repeats() bool { return j.Schedule != nil || j.Every > 0 }

// A Time is read from two clocks. Schedules follow Wall, which can be stepped.
// Intervals and timeouts follow Elapsed, which cannot.
type Time struct {
	Wall    time.Time
	Elapsed time.Duration
}

type jobState struct {
	nextWall    time.Time     // of a Schedule
	lastWall    time.Time     // when that was last found due
	nextElapsed time.Duration // of Every

	began         Time // the present run
	timedOut      bool
	runs, skipped int
	lastStatus    *int
}

// Wake returns when Tick is next due, on each clock. A zero field means never.
// Tick is also due when the wall clock has been stepped.
func (m *Machine) Wake() (wake Time) {
	byElapsed := func(at time.Duration) {
		if wake.Elapsed == 0 || at < wake.Elapsed {
			wake.Elapsed = at
		}
	}
	if m.stopping {
		return Time{}
	}
	if m.feedsWatchdogItself() {
		byElapsed(m.nextPing)
	}
	for _, mb := range m.members {
		if !mb.isJob() || mb.phase == waiting || mb.phase == ended {
			continue
		}
		if mb.phase == running && mb.Job.Timeout > 0 {
			byElapsed(mb.began.Elapsed + mb.Job.Timeout)
		}
		if mb.Job.Every > 0 {
			byElapsed(mb.nextElapsed)
		}
		sooner := wake.Wall.IsZero() || mb.nextWall.Before(wake.Wall)
		if mb.Job.Schedule != nil && sooner {
			wake.Wall = mb.nextWall
		}
	}
	return wake
}

// admitJob takes a job whose `after` has just been met.
func (m *Machine) admitJob(mb *member) {
	now, job := m.sys.Now(), mb.Job
	mb.phase = idle
	mb.wasReady = job.repeats() // it has no end that another could wait for
	mb.nextElapsed = now.Elapsed + job.Every
	if job.Schedule != nil {
		mb.planNextWall(now.Wall)
	}
	if job.AtStart || !job.repeats() {
		m.beginRun(mb, now)
	}
}

func (m *Machine) tickJob(mb *member, now Time) {
	if mb.phase == waiting || mb.phase == ended {
		return
	}
	job := mb.Job
	if mb.phase == running && job.Timeout > 0 && now.Elapsed >= mb.began.Elapsed+job.Timeout {
		mb.phase, mb.timedOut = stopping, true
		m.sys.Stop(mb.Name)
	}
	due := mb.takeDue(now)
	switch {
	case !due:
	case mb.isAlive():
		mb.skipped++
		m.sys.Warn(fmt.Sprintf("%s: skipping a run, because the one that began %s ago has not ended",
			mb.Name, (now.Elapsed - mb.began.Elapsed).Round(time.Millisecond)))
	default:
		m.beginRun(mb, now)
	}
}

// takeDue reports whether a run is due, and plans the next from now. So however
// many have been missed, only one is late.
func (mb *member) takeDue(now Time) (due bool) {
	switch every := mb.Job.Every; {
	case mb.Job.Schedule != nil:
		due = !now.Wall.Before(mb.nextWall)
		if due {
			mb.lastWall = now.Wall
		}
		mb.planNextWall(now.Wall)
	case every > 0 && now.Elapsed >= mb.nextElapsed:
		due = true
		missed := int64((now.Elapsed - mb.nextElapsed) / every)
		mb.nextElapsed += time.Duration(missed+1) * every
	}
	return due
}

// planNextWall does not repeat a run because the clock was stepped back a little.
// A long step means that the clock was wrong, and then the new time counts.
func (mb *member) planNextWall(now time.Time) {
	little := 3 * time.Hour // as in cron
	if mb.Job.Schedule.RealTime {
		little = time.Minute
	}
	from := now
	if back := mb.lastWall.Sub(now); back > 0 && back <= little {
		from = mb.lastWall
	}
	mb.nextWall = mb.Job.Schedule.Next(from.In(mb.Job.Zone))
}

func (m *Machine) beginRun(mb *member, now Time) {
	mb.began, mb.timedOut = now, false
	mb.runs++
	m.start(mb)
}

func (m *Machine) runEnded(mb *member, r Result) {
	if mb.timedOut {
		r = Result{Status: StatusTimedOut, Problem: fmt.Sprintf("stopped after its timeout of %s", mb.Job.Timeout)}
	}
	r.DieOf = 0 // systemd is to see the signal of a service only
	mb.lastStatus = &r.Status
	if r.Clean && !m.stopping {
		mb.wasReady = true
		for _, name := range mb.Job.ThenReload {
			m.reloadAfterJob(m.byName[name])
		}
	}
	if m.stopping || !mb.Job.repeats() {
		m.endForGood(mb, r)
		return
	}
	mb.phase = idle
	if !r.Clean {
		m.sys.Warn(mb.Name + ": " + r.String())
	}
}

// reloadAfterJob leaves alone a service that has yet to start: it will read what the
// job has made anyway. One that is starting may have read the old, and might die of
// a signal, so its reload waits until it is ready.
func (m *Machine) reloadAfterJob(service *member) {
	switch {
	case service.isUp():
		m.sys.Reload(service.Name)
	case service.phase == running && !service.progress.Resting:
		service.reloadOwed = true
	}
}
