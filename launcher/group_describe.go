package launcher

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/group"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
)

// A groupDescription is the part "group" of a description.
type groupDescription struct {
	Members     []memberDescription `json:"members"`
	Skipped     []string            `json:"skipped"`
	LongestStop []string            `json:"longest_stop"`
	// LongestStopSeconds is null if there is no limit.
	LongestStopSeconds *float64 `json:"longest_stop_seconds"`
}

type memberDescription struct {
	Name        string               `json:"name"`
	Kind        string               `json:"kind"`
	Command     []string             `json:"command"`
	After       []string             `json:"after"`
	Optional    bool                 `json:"optional"`
	Schedule    string               `json:"schedule,omitempty"`
	Every       string               `json:"every,omitempty"`
	Environment []string             `json:"environment"`
	Steps       []string             `json:"steps"`
	Sandbox     *sandbox.Description `json:"sandbox"`
}

// describeGroup puts the group in the place of the single service, if there is one.
func (p *Plan) describeGroup(d *description) {
	g := p.user.Group
	if g == nil {
		return
	}
	chain := g.LongestStop()
	d.Group = &groupDescription{Members: []memberDescription{}, Skipped: notNil(p.cfg.Skipped), LongestStop: notNil(chain.Names)}
	if chain.Takes != config.Never {
		d.Group.LongestStopSeconds = new(chain.Takes.Seconds())
	}
	for _, m := range g.Members {
		member := memberDescription{
			Name: m.Name, Kind: "service", Command: config.ShowWords(m.Service.Args), After: notNil(m.After), Optional: m.Optional,
			Environment: p.user.programOf(m).Env.Names(), Steps: g.describeMember(m), Sandbox: m.Service.Sandbox.Description(),
		}
		if m.Job != nil {
			member.Kind, member.Schedule = "job", m.Job.ScheduleText
		}
		if m.Job != nil && m.Job.Every > 0 {
			member.Every = m.Job.Every.String()
		}
		d.Group.Members = append(d.Group.Members, member)
	}
	if !slices.ContainsFunc(g.Members, func(m group.Member) bool { return m.Name == config.Main }) {
		d.Command, d.Sandbox = []string{}, nil
	}
	for _, name := range p.cfg.Skipped {
		d.AfterDrop = append(d.AfterDrop, "skip "+name+", as its if or unless says")
	}
}

// subject is what the plan's first line says will run.
func (g *groupDescription) subject() string {
	var names []string
	for _, m := range g.Members {
		names = append(names, m.Name)
	}
	return cmp.Or(strings.Join(names, ", "), "nothing")
}

// sections shows each member.
func (g *groupDescription) sections(section func(title string, lines []string)) {
	for _, m := range g.Members {
		section(fmt.Sprintf("The %s %s: %s", m.Kind, m.Name, report.Words(m.Command)), m.Steps)
		if m.Sandbox != nil {
			section("The sandbox of "+m.Name, m.Sandbox.Lines())
		}
	}
}

// describe returns the lines for the group as a whole.
func (g *groupPlan) describe() (lines []string) {
	if g.Prefix {
		lines = append(lines, "start each line of output with the name of its service or job")
	}
	if g.StatusAddress != "" {
		lines = append(lines, "answer --status")
	}
	switch chain := g.LongestStop(); {
	case len(chain.Names) == 0:
	case chain.Takes == config.Never:
		lines = append(lines, "stop in reverse order; the longest chain has no time limit: "+strings.Join(chain.Names, ", "))
	default:
		lines = append(lines, fmt.Sprintf("stop in reverse order; the longest chain takes up to %s: %s", chain.Takes, strings.Join(chain.Names, ", ")))
	}
	return lines
}

func (g *groupPlan) describeMember(m group.Member) (lines []string) {
	if len(m.After) > 0 {
		lines = append(lines, "wait for "+strings.Join(m.After, ", "))
	}
	own := g.OwnEnv[m.Name]
	if len(own.Unset) > 0 {
		lines = append(lines, "unset "+report.Words(own.Unset))
	}
	for _, v := range own.Set {
		lines = append(lines, "set the variable "+v.Name)
	}
	lines = slices.Concat(lines, linesOf(m.Service.Output.Files), m.Service.Describe())
	file := cmp.Or(g.Programs[m.Name], m.Service.Args[0])
	if m.Job != nil {
		lines = append(lines, describeJob(m.Job, file)...)
	} else {
		lines = append(lines, "start and supervise "+file)
	}
	lines = append(lines, m.Policy.Describe()...)
	if m.Optional {
		lines = append(lines, "let the others go on when it has ended")
	}
	return lines
}

func describeJob(j *group.Job, file string) []string {
	when := "once"
	switch {
	case j.Schedule != nil:
		when = fmt.Sprintf("on the schedule %q, in %s", j.ScheduleText, cmp.Or(j.TZ, "the system's zone"))
	case j.Every > 0:
		when = "every " + j.Every.String()
	}
	if repeats := j.Schedule != nil || j.Every > 0; repeats && j.AtStart {
		when = "at the start, and then " + when
	}
	lines := []string{"run " + file + " " + when}
	if j.Timeout > 0 {
		lines = append(lines, "stop a run after "+j.Timeout.String())
	}
	if len(j.ThenReload) > 0 {
		lines = append(lines, "after a run that succeeds, reload "+strings.Join(j.ThenReload, ", "))
	}
	return lines
}
