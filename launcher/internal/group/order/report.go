package order

import (
	"time"

	"github.com/stepdown-project/stepdown/launcher/internal/group/status"
)

// Report returns what --status shows.
func (m *Machine) Report() status.Report {
	report := status.Report{Services: []status.Service{}, Jobs: []status.Job{}, Stopping: m.stopping}
	now := m.sys.Now()
	for _, mb := range m.members {
		if mb.isJob() {
			report.Jobs = append(report.Jobs, mb.jobStatus(now))
			continue
		}
		report.Services = append(report.Services, status.Service{
			Name: mb.Name, State: mb.state(), PID: mb.progress.PID, Restarts: mb.progress.Restarts, Optional: mb.Optional,
		})
	}
	return report
}

func (mb *member) state() status.State {
	switch {
	case mb.phase == waiting:
		return status.Waiting
	case mb.phase == stopping:
		return status.Stopping
	case mb.phase == ended && mb.result.Status == 0, mb.phase == ended && mb.result.Clean:
		return status.Stopped
	case mb.phase == ended:
		return status.Failed
	case mb.progress.Resting:
		return status.Restarting
	case mb.progress.Unhealthy:
		return status.Unhealthy
	case !mb.progress.Ready:
		return status.Starting
	}
	return status.Running
}

func (mb *member) jobStatus(now Time) status.Job {
	shown := func(t time.Time) *time.Time { return new(t.UTC().Truncate(time.Second)) }
	job := status.Job{Name: mb.Name, Runs: mb.runs, Skipped: mb.skipped, LastStatus: mb.lastStatus}
	if mb.isAlive() {
		job.RunningSince = shown(mb.began.Wall)
	}
	switch {
	case mb.phase == waiting || mb.phase == ended:
	case mb.Job.Schedule != nil:
		job.Next = shown(mb.nextWall)
	case mb.Job.Every > 0:
		job.Next = shown(now.Wall.Add(mb.nextElapsed - now.Elapsed))
	}
	return job
}
