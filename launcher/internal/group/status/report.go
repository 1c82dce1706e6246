// Package status is both ends of --status: the report, and the socket that it
// crosses. The server reads nothing from a client, so there is nothing to command.
package status

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/stepdown-project/stepdown/internal/inert"
)

// A Report is the state of a whole group. docs/services.md documents the fields.
type Report struct {
	Services []Service `json:"services"`
	Jobs     []Job     `json:"jobs"`
	Stopping bool      `json:"stopping,omitempty"`
}

// A State is one word for how a service is doing.
type State string

// The states. Only Running is ready and healthy.
const (
	Waiting    State = "waiting" // for what it comes after
	Starting   State = "starting"
	Running    State = "running"
	Unhealthy  State = "unhealthy"
	Restarting State = "restarting"
	Stopping   State = "stopping"
	Stopped    State = "stopped"
	Failed     State = "failed"
)

// A Service is one row of a Report.
type Service struct {
	Name     string `json:"name"`
	State    State  `json:"state"`
	PID      int    `json:"pid"` // 0: none
	Restarts int    `json:"restarts"`
	Optional bool   `json:"optional,omitempty"`
}

// A Job is one row of a Report.
type Job struct {
	Name         string     `json:"name"`
	Runs         int        `json:"runs"` // that have begun
	Skipped      int        `json:"skipped"`
	LastStatus   *int       `json:"last_status"`
	Next         *time.Time `json:"next"`
	RunningSince *time.Time `json:"running_since,omitempty"`
}

// Healthy reports whether every service that is not optional is ready and healthy.
func (r Report) Healthy() bool {
	down := func(s Service) bool { return !s.Optional && s.State != Running }
	return !r.Stopping && !slices.ContainsFunc(r.Services, down)
}

// WriteTable writes the report for a person.
func (r Report) WriteTable(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = inert.Text(cell) // the service's user wrote the report, and root may be reading it
		}
		_, _ = fmt.Fprintln(table, strings.Join(cells, "\t")) // Flush reports the error
	}
	if len(r.Services) > 0 {
		row("SERVICE", "STATE", "PID", "RESTARTS")
	}
	for _, s := range r.Services {
		state, pid := string(s.State), none
		if s.Optional {
			state += " (optional)"
		}
		if s.PID != 0 {
			pid = strconv.Itoa(s.PID)
		}
		row(s.Name, state, pid, strconv.Itoa(s.Restarts))
	}
	if len(r.Services) > 0 && len(r.Jobs) > 0 {
		row()
	}
	if len(r.Jobs) > 0 {
		row("JOB", "RUNS", "SKIPPED", "LAST STATUS", "NEXT", "RUNNING SINCE")
	}
	for _, j := range r.Jobs {
		last := none
		if j.LastStatus != nil {
			last = strconv.Itoa(*j.LastStatus)
		}
		row(j.Name, strconv.Itoa(j.Runs), strconv.Itoa(j.Skipped), last, timeCell(j.Next), timeCell(j.RunningSince))
	}
	return table.Flush()
}

const none = "-"

func timeCell(t *time.Time) string {
	if t == nil {
		return none
	}
	return t.Format(time.RFC3339)
}
