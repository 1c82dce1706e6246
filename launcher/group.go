package launcher

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/schedule"
	"github.com/stepdown-project/stepdown/launcher/internal/group"
	"github.com/stepdown-project/stepdown/launcher/internal/group/order"
	"github.com/stepdown-project/stepdown/launcher/internal/hook"
	"github.com/stepdown-project/stepdown/launcher/internal/preflight"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/stop"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/systemd"
)

// A groupPlan is a group whose members have no environment yet, since hooks may add
// to that. It is plain data.
type groupPlan struct {
	group.Group
	OwnEnv map[string]config.OwnEnv
	// Programs are the files that the commands mean, as far as preflight could tell.
	Programs map[string]string
}

// wantsGroup is true for a single service too, if it asks for a prefix or for --status.
func wantsGroup(cfg *config.Config) bool {
	return cfg.Supervise != nil && (cfg.HasMembers() || cfg.Supervise.Prefix || cfg.Supervise.Status)
}

// planGroup follows the planning of the top level's service, which is main.
func (p *Plan) planGroup() (err error) {
	cfg := p.cfg
	if !wantsGroup(cfg) {
		return nil
	}
	g := &groupPlan{OwnEnv: map[string]config.OwnEnv{}, Programs: map[string]string{}}
	g.Prefix, g.Traceable = cfg.Supervise.Prefix, cfg.Supervise.Traceable
	g.Systemd = order.Options{Managed: systemd.Managed(), Watchdog: systemd.Watchdog(), StopsMain: stopSignals(cfg.Supervise)}
	if cfg.Supervise.Status {
		g.StatusAddress, err = statusAddress(cfg)
		if err != nil {
			return err
		}
	}
	if len(cfg.Command) > 0 || !cfg.HasMembers() {
		g.Members = append(g.Members, group.Member{Name: config.Main, After: cfg.After, Service: p.user.Service, Policy: awaited(*p.user.Policy, cfg)})
	}
	for _, s := range cfg.Services {
		member, err := p.planMember("service", s.Member)
		if err != nil {
			return err
		}
		member.Optional = s.Optional
		g.Members, g.OwnEnv[s.Name] = append(g.Members, member), s.Env
	}
	for _, j := range cfg.Jobs {
		member, err := p.planJob(j)
		if err != nil {
			return err
		}
		g.Members, g.OwnEnv[j.Name] = append(g.Members, member), j.Env
	}
	p.remarks.Warn(partlyConfined(g.Members)...)
	p.user.Group = g
	return p.checkOwnTerminal()
}

// stopSignals returns the signals, other than TERM and INT, that are meant to end main.
func stopSignals(s *config.Supervise) []unix.Signal {
	ending := []unix.Signal{unix.SIGTERM, unix.SIGINT, unix.SIGQUIT}
	var signals []unix.Signal
	if _, mapped := s.SignalMap[unix.SIGQUIT]; !mapped {
		signals = append(signals, unix.SIGQUIT)
	}
	for from, to := range s.SignalMap {
		if slices.Contains(ending, to) {
			signals = append(signals, from)
		}
	}
	return signals
}

// checkOwnTerminal refuses a terminal of the service's own where it would not keep the
// caller's safe. Main's supervisor is a re-exec that holds the caller's, and is dumpable
// until its first instructions. Whatever runs unconfined by then could take it.
func (p *Plan) checkOwnTerminal() error {
	if !sharesTerminal(p.user.Caller) {
		return nil
	}
	userHook := slices.ContainsFunc(p.hooks, func(h hook.Hook) bool { return !h.AsRoot })
	unconfined := slices.ContainsFunc(p.user.Group.Members, func(m group.Member) bool { return m.Name != config.Main && m.Service.Sandbox == nil })
	if !userHook && !unconfined {
		return nil
	}
	return fault.Hint(errors.New("with several services, status or prefix, --pty cannot keep your terminal from a user's hook, or from a service or a job that has no sandbox"),
		"give each service and job a sandbox and have no such hook, or do without --pty")
}

// planMember takes a service or a job. table is "service" or "job".
func (p *Plan) planMember(table string, own config.Member) (group.Member, error) {
	if key, err := p.asksForMore(own); err != nil {
		return group.Member{}, fmt.Errorf("%s%s.%s.%s: %w", p.cfg.Where(table, own.Name, key), table, own.Name, key, err)
	}
	cfg := p.cfg.ForMember(own.Name)
	program, err := p.planService(cfg)
	if err != nil {
		return group.Member{}, fmt.Errorf("%s: %w", own.Name, err)
	}
	policy, err := supervise.NewPolicy(cfg)
	if err != nil {
		return group.Member{}, fmt.Errorf("%s: %w", own.Name, err)
	}
	for _, warning := range policy.Warnings() {
		p.remarks.Warn(own.Name + ": " + warning)
	}
	return group.Member{Name: own.Name, After: own.After, Service: program, Policy: awaited(*policy, cfg)}, nil
}

// awaited makes a supervisor wait for the service's own READY=1 even without
// systemd, since the group wants to know.
func awaited(policy supervise.Policy, cfg *config.Config) supervise.Policy {
	if cfg.Ready != nil && policy.Ready == nil {
		policy.Ready = &supervise.Ready{}
	}
	return policy
}

func (p *Plan) planJob(j config.Job) (group.Member, error) {
	member, err := p.planMember("job", j.Member)
	member.Job = &group.Job{ScheduleText: j.Schedule, Every: j.Every, AtStart: j.AtStart, Timeout: j.Timeout, ThenReload: j.ThenReload}
	if err != nil || j.Schedule == "" {
		return member, err
	}
	parsed, err := schedule.Parse(j.Schedule)
	if err == nil {
		member.Job.Schedule = &parsed
		member.Job.TZ = zoneName(p.user.Env.ForMember(j.Env).Service(member.Service).Env)
		_, err = schedule.Zone(member.Job.TZ)
	}
	if err != nil {
		return member, fmt.Errorf("%sjob.%s.schedule: %w", p.cfg.Where("job", j.Name, "schedule"), j.Name, err)
	}
	return member, nil
}

// zoneName prefers a job's own TZ, so that the job and its schedule agree on the time.
func zoneName(env service.Env) string {
	if tz, set := env.Get("TZ"); set {
		return tz
	}
	return os.Getenv("TZ")
}

// asksForMore refuses a priority or a hard limit that would take privilege, which is
// gone when a member starts. Root raises those of the top level, and a member may
// have as much.
func (p *Plan) asksForMore(own config.Member) (key string, err error) {
	const hint = "only the top level can ask for that: set it there, and give the others less"
	top := p.cfg.Priorities
	within := map[string]bool{
		"nice":          atLeast(own.Priorities.Nice, top.Nice),
		"oom_score_adj": atLeast(own.Priorities.OOMScoreAdj, top.OOMScoreAdj),
		"io_priority":   top.IOPriority != nil && own.Priorities.IOPriority != nil && *top.IOPriority == *own.Priorities.IOPriority,
	}
	for _, priority := range service.PrioritiesOf(own.Priorities) {
		privileged, err := priority.NeedsPrivilege()
		if err != nil {
			return priority.Key, err
		}
		if privileged && !within[priority.Key] {
			return priority.Key, fault.Hint(fmt.Errorf("cannot %s, which is more than stepdown was given", priority), hint)
		}
	}
	for _, limit := range service.Limits(own.Limits) {
		most, err := p.hardLimit(limit.Resource)
		if err != nil {
			return "limits", err
		}
		if limit.Hard > most {
			return "limits", fault.Hint(fmt.Errorf("cannot raise the hard limit %s above %s, which stepdown was given", limit.Name, service.Amount(most)), hint)
		}
	}
	return "", nil
}

func atLeast(value, least *int) bool { return value != nil && least != nil && *value >= *least }

// hardLimit returns what this process will have after root's steps.
func (p *Plan) hardLimit(resource int) (uint64, error) {
	var now unix.Rlimit
	if err := unix.Getrlimit(resource, &now); err != nil {
		return 0, os.NewSyscallError("getrlimit", err)
	}
	for _, limit := range p.user.Service.Limits {
		if limit.Resource == resource {
			return max(limit.Hard, now.Max), nil
		}
	}
	return now.Max, nil
}

func partlyConfined(members []group.Member) (warnings []string) {
	var confined, free []string
	for _, m := range members {
		if m.Service.Sandbox != nil {
			confined = append(confined, m.Name)
		} else {
			free = append(free, m.Name)
		}
	}
	if len(confined) == 0 || len(free) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("only some are confined (%s); what has no sandbox (%s) can trace and signal them, and use their files",
		report.Words(confined), report.Words(free))}
}

// membersToCheck returns the group for preflight.
func (p *Plan) membersToCheck() (list []preflight.Service) {
	for _, m := range p.user.Group.Members {
		cfg := p.cfg
		if m.Name != config.Main {
			cfg = p.cfg.ForMember(m.Name)
		}
		list = append(list, p.toCheck(m.Name, cfg, p.user.programOf(m)))
	}
	return list
}

// notePrograms takes what preflight has found.
func (g *groupPlan) notePrograms(checked []preflight.Service) {
	for _, s := range checked {
		g.Programs[s.Name] = s.File
	}
}

// alsoRead opens files to the sandboxes of all but main, whose rules are the top
// level's. g may be nil.
func (g *groupPlan) alsoRead(files []string) {
	if g == nil {
		return
	}
	for _, m := range g.Members {
		if m.Name != config.Main && m.Service.Sandbox != nil {
			m.Service.Sandbox.AlsoRead(files)
		}
	}
}

// programOf returns a member's program with its environment.
func (u *userSteps) programOf(m group.Member) service.Service {
	program := u.Env.ForMember(u.Group.OwnEnv[m.Name]).Service(m.Service)
	if m.Name != config.Main { // systemd's sockets and watchdog are main's
		program.Env, program.OwnPID = program.Helper(nil).Env, nil
	}
	return program
}

func (u *userSteps) runGroup() (int, error) {
	if err := service.RoomToSupervise(); err != nil {
		return 0, err
	}
	u.closeUnwanted()
	g := u.Group.Group
	g.Members = slices.Clone(g.Members)
	for i, m := range g.Members {
		program := u.programOf(m)
		program.Watcher = u.Watcher.link(m.Name, program.Sandbox, u.Logger)
		g.Members[i].Service = program
		for _, line := range u.Group.describeMember(m) {
			u.Logger.Detail(m.Name + ": " + line)
		}
		if file := u.Group.Programs[m.Name]; file != "" && u.Privileges != nil {
			if warning := u.Privileges.Warning(file); warning != "" {
				u.Logger.Warn(m.Name + ": " + warning)
			}
		}
	}
	status, err := group.Run(g, group.Host{
		Files: u.Files, Terminal: u.Terminal, Caller: u.Caller, Notifier: systemd.NewNotifier(),
		NotifyDirectories: u.Directories, SignalsCaught: stop.Release,
	})
	return status, u.Watcher.conclude(err)
}
