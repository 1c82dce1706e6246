package supervise

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/systemd"
)

// A Policy is what the supervisor goes by: the config, and what systemd asks. It is
// plain data, for package wire.
type Policy struct {
	config.Supervise
	Ready     *Ready // nil: nothing waits for readiness
	Health    *Health
	Reload    *config.Reload
	Sandboxed bool // the service cannot reach an abstract socket of ours
	Explains  bool // the sandbox's refusals are being named

	Managed          bool          // by systemd
	Watchdog         time.Duration // systemd's; 0: none
	RuntimeDirectory string
	SystemdSockets   int // how many of the service's sockets come from systemd
}

// Ready says when a start has succeeded: at exec, when a probe passes or, with
// neither, when the service says so.
type Ready struct {
	AtExec  bool
	Probe   *Probe
	Timeout time.Duration
}

// Health is config.Health with its probe resolved.
type Health struct {
	Probe             *Probe
	Interval, Timeout time.Duration
	Failures          int
}

// NewPolicy returns the policy for a config, or nil if that wants no supervisor.
// It changes nothing.
func NewPolicy(cfg *config.Config) (*Policy, error) {
	if cfg.Supervise == nil {
		return nil, nil
	}
	p := &Policy{
		Supervise: *cfg.Supervise, Reload: cfg.Reload, Sandboxed: cfg.Sandbox.Confines(), Explains: cfg.Sandbox.Explains(),
		Managed: systemd.Managed(), Watchdog: systemd.Watchdog(),
	}
	p.RuntimeDirectory, _, _ = strings.Cut(os.Getenv("RUNTIME_DIRECTORY"), ":")
	sockets, err := systemd.Sockets()
	if err != nil {
		return nil, err
	}
	p.SystemdSockets = len(sockets)
	if r := cfg.Ready; r != nil && isAwaited(r) {
		probe, err := NewProbe(r.Probe)
		if err != nil {
			return nil, err
		}
		p.Ready = &Ready{AtExec: r.Probe.Exec, Probe: probe, Timeout: r.Timeout}
	}
	if h := cfg.Health; h != nil {
		probe, err := NewProbe(h.Probe)
		if err != nil {
			return nil, err
		}
		p.Health = &Health{Probe: probe, Interval: h.Interval, Timeout: h.Timeout, Failures: h.Failures}
	}
	return p, nil
}

// isAwaited is false for a service's own READY=1 that nobody is waiting for.
func isAwaited(r *config.Ready) bool {
	return r.Probe.Active() || r.Probe.Exec || r.Timeout > 0 || systemd.NewNotifier() != nil
}

// knowsReadiness reports whether anything but exec tells that the service is ready.
func (p *Policy) knowsReadiness() bool { return p.Ready != nil && !p.Ready.AtExec }

// awaitsNotify reports whether readiness is the service's own READY=1.
func (p *Policy) awaitsNotify() bool {
	return p.Ready != nil && p.Ready.Probe == nil && !p.Ready.AtExec
}

// hasProbe reports whether the readiness or the health probe is of a kind.
func (p *Policy) hasProbe(kind func(*Probe) bool) bool {
	if p.Ready != nil && p.Ready.Probe != nil && kind(p.Ready.Probe) {
		return true
	}
	return p.Health != nil && kind(p.Health.Probe)
}

// runsCommands reports whether a probe or the reload is a command.
func (p *Policy) runsCommands() bool {
	if p.Reload != nil && p.Reload.Command != nil {
		return true
	}
	return p.hasProbe(func(p *Probe) bool { return p.Command != nil })
}

// reloadsOnHUP reports whether there is a [reload] that signal_map lets HUP reach.
func (p *Policy) reloadsOnHUP() bool {
	to, mapped := p.SignalMap[unix.SIGHUP]
	return p.Reload != nil && (!mapped || to == unix.SIGHUP)
}

func (p *Policy) stopSignalForTerm() unix.Signal {
	return cmp.Or(p.SignalMap[unix.SIGTERM], p.StopSignal)
}

// Describe returns the supervisor's lines of the plan. A nil Policy has none.
func (p *Policy) Describe() (lines []string) {
	if p == nil {
		return nil
	}
	add := func(format string, names ...any) { lines = append(lines, fmt.Sprintf(format, names...)) }
	if p.Traceable {
		add("let the service's user trace the supervisor and open its descriptors")
	}
	if p.PIDFile != "" {
		add("once the command has exited, follow the descendant that %s names", p.PIDFile)
	}
	if r := p.Ready; r != nil && r.Probe != nil {
		add("report READY=1 once %s passes", r.Probe)
	}
	if h := p.Health; h != nil {
		add("try %s every %s, and stop the service after %d misses", h.Probe, h.Interval, h.Failures)
	}
	if r := p.Reload; r != nil && r.Command != nil {
		add("reload by running %s", strconv.Quote(r.Command[0]))
	} else if r != nil {
		add("reload with SIG%s", signame.Of(r.Signal))
	}
	if p.Restart != config.RestartNo {
		add("restart %s, after %s and up to %s", p.Restart, p.RestartDelay, p.RestartDelayMax)
	}
	for _, from := range p.mapped() {
		switch to := p.SignalMap[from]; {
		case !Catchable(from):
		case to == 0:
			add("drop SIG%s", signame.Of(from))
		case from == unix.SIGTERM: // the last line tells
		case to == unix.SIGTERM:
			add("begin a stop on SIG%s, with SIG%s", signame.Of(from), signame.Of(p.StopSignal))
		case to == unix.SIGHUP && p.Reload != nil:
			add("reload on SIG%s", signame.Of(from))
		default:
			add("forward SIG%s as SIG%s", signame.Of(from), signame.Of(to))
		}
	}
	stop := signame.Of(p.stopSignalForTerm())
	if p.StopTimeout == config.Never {
		add("stop with SIG%s, and wait for the whole tree without a time limit", stop)
	} else {
		add("stop with SIG%s, and kill the whole tree after %s", stop, p.StopTimeout)
	}
	return lines
}

// mapped returns the keys of SignalMap, in order.
func (p *Policy) mapped() []unix.Signal { return slices.Sorted(maps.Keys(p.SignalMap)) }

// Warnings returns what the policy asks for in vain. A nil Policy has none.
func (p *Policy) Warnings() (warnings []string) {
	if p == nil {
		return nil
	}
	for _, from := range p.mapped() {
		if !Catchable(from) && p.SignalMap[from] != 0 {
			warnings = append(warnings, fmt.Sprintf("signal_map has no effect on SIG%s, which the supervisor cannot receive; "+
				"send another signal, and map that one", signame.Of(from)))
		}
	}
	if p.Reload != nil && !p.reloadsOnHUP() {
		warnings = append(warnings, "signal_map keeps SIGHUP from [reload]; take HUP out of it")
	}
	if p.Traceable && p.Sandboxed {
		warnings = append(warnings, "traceable does not help a service in a [sandbox], which keeps it from the supervisor's descriptors")
	}
	if to := p.SignalMap[unix.SIGTERM]; to != 0 && to != p.StopSignal {
		warnings = append(warnings, fmt.Sprintf("signal_map changes the signal that TERM stops the service with, to SIG%s, "+
			"but TERM still begins a stop; stop_signal says that more plainly", signame.Of(to)))
	}
	return warnings
}
