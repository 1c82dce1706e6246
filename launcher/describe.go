package launcher

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/inert"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/process"
)

// Describe writes the plan for a person. It names variables, never their values.
func (p *Plan) Describe(w io.Writer) error {
	var b strings.Builder
	section := func(title string, lines ...string) {
		if len(lines) > 0 {
			b.WriteString("\n" + title + "\n")
		}
		for _, line := range lines {
			b.WriteString("  " + inert.Text(line) + "\n")
		}
	}
	b.WriteString(inert.Text(fmt.Sprintf("Run %s as %s.", quoteWords(p.service.Args), p.who())) + "\n")
	section("Environment", p.describeEnvironment()...)
	section("Prepare", whats(p.prepare)...)
	section("Drop, on every thread, and read each one back", p.describeDrop()...)
	section("Hand over", p.describeFinish()...)
	section("Warnings", p.warnings...)
	section("Notes", p.notes...)

	switch calls, reversible := model.Linux().Regain(p.final); {
	case reversible && len(calls) == 0:
		b.WriteString("\nThe service runs as root.\n")
	case reversible:
		fmt.Fprintf(&b, "\nThe drop is temporary: the service can take root back by %s.\n", strings.Join(callNames(calls), ", "))
	case p.cfg.Temporary:
		b.WriteString("\nThe drop is temporary, but no call leads to root.\n")
	default:
		b.WriteString("\nThe drop is permanent: no call leads back to root.\n")
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func whats(steps []step) []string {
	var lines []string
	for _, s := range steps {
		lines = append(lines, s.what)
	}
	return lines
}

func callNames(calls []model.Call) []string {
	var names []string
	for _, c := range calls {
		names = append(names, c.String())
	}
	return names
}

func (p *Plan) describeEnvironment() []string {
	e := p.cfg.Env
	lines := []string{"inherit it, with HOME, USER and LOGNAME for the new user"}
	if e.Clear || p.cfg.Login {
		lines[0] = "start afresh with " + strings.Join(p.baseEnvironment().Names(), ", ")
	}
	for _, file := range e.Files {
		lines = append(lines, "read variables from "+file)
	}
	for _, v := range e.Set {
		lines = append(lines, "set "+v.Name)
	}
	for _, name := range e.FileVars {
		lines = append(lines, fmt.Sprintf("read %s from the file that %s_FILE names, if that is set", name, name))
	}
	for _, v := range e.Secrets {
		lines = append(lines, fmt.Sprintf("read the secret %s from %s", v.Name, v.Value))
	}
	return lines
}

// calls returns the drop's steps and exec's.
func (p *Plan) calls() []creds.Step {
	return append(p.drop.Steps(), creds.Step{Call: model.Exec(), After: p.final})
}

// describeDrop returns a table with a ditto mark for what a call leaves alone.
func (p *Plan) describeDrop() []string {
	cells := func(s model.State) []string {
		caps := s.Permitted.String()
		if s.Effective != s.Permitted {
			caps += " (not all in effect)"
		}
		return []string{ids(s.UID), ids(s.GID), groupList(s.Groups), caps}
	}
	rows := [][]string{{"call", "uid r,e,s", "gid r,e,s", "groups", "capabilities"}, append([]string{"(at the start)"}, cells(p.from)...)}
	last, steps := cells(p.from), p.calls()
	for i, s := range steps {
		call, now := s.Call.String(), cells(s.After)
		if s.Call.Op == model.OpBoundingDrop { // forty lines would say no more than one
			if steps[i+1].Call.Op == model.OpBoundingDrop {
				continue
			}
			call = "cut the bounding set to " + s.After.Bounding.String()
		}
		if c := s.Call; c.Op == model.OpCapset && c.Permitted == c.Effective && c.Permitted == c.Inheritable {
			call = "capset(" + c.Permitted.String() + ")"
		}
		row := []string{call}
		for j, cell := range now {
			if cell == last[j] && i < len(steps)-1 {
				cell = "."
			}
			row = append(row, cell)
		}
		rows, last = append(rows, row), now
	}
	return alignColumns(rows)
}

func alignColumns(rows [][]string) []string {
	const widest = 44
	lines := make([]string, len(rows))
	for column := range rows[0] {
		width := 0
		for _, row := range rows {
			if n := len(row[column]); n <= widest {
				width = max(width, n)
			}
		}
		for i, row := range rows {
			if lines[i] += row[column]; column < len(row)-1 {
				lines[i] += strings.Repeat(" ", max(width-len(row[column]), 0)+2)
			}
		}
	}
	return lines
}

func ids[T model.UID | model.GID](i model.IDs[T]) string {
	return decimal(i.Real) + "," + decimal(i.Effective) + "," + decimal(i.Saved)
}

func groupList(groups []model.GID) string {
	if len(groups) == 0 {
		return "none"
	}
	words := make([]string, len(groups))
	for i, gid := range groups {
		words[i] = decimal(gid)
	}
	return strings.Join(words, ",")
}

func (p *Plan) describeFinish() []string {
	var lines []string
	add := func(when bool, line string) {
		if when {
			lines = append(lines, line)
		}
	}
	b := p.become
	add(b.Guard != process.GuardOff, "guard the terminal: refuse TIOCSTI and TIOCLINUX")
	if b.Umask != nil {
		add(true, fmt.Sprintf("set the umask to %03o", *b.Umask))
	}
	add(b.Dir != "", "enter "+b.Dir)
	lines = append(lines, whats(p.finish)...)
	for _, l := range p.service.Limits {
		add(true, fmt.Sprintf("set the limit %s to %s:%s", l.Name, amount(l.Soft), amount(l.Hard)))
	}
	for _, sig := range p.service.Ignore {
		add(true, "ignore SIG"+signame.Of(sig))
	}
	add(p.cfg.Ready != nil && p.cfg.Ready.Probe.Exec, "tell systemd READY=1, once the command is known to be runnable")
	add(true, p.handOver())
	if s := p.policy; s != nil {
		if r := s.Ready; r != nil && r.Probe != nil {
			add(true, fmt.Sprintf("report READY=1 once %s passes", r.Probe))
		}
		if h := s.Health; h != nil {
			add(true, fmt.Sprintf("try %s every %s, and stop the service after %d misses", h.Probe, h.Interval, h.Failures))
		}
		add(s.Restart != config.RestartNo, fmt.Sprintf("restart %s, after %s and up to %s", s.Restart, s.RestartDelay, s.RestartDelayMax))
		add(true, fmt.Sprintf("stop with SIG%s, and kill the whole tree after %s", signame.Of(s.StopSignal), s.StopTimeout))
	}
	return lines
}

func (p *Plan) handOver() string {
	program := p.found
	if program == "" {
		program = p.service.Args[0]
	}
	if p.policy != nil {
		return "start and supervise " + program
	}
	return "exec " + program
}

// quoteWords shows where each argument ends.
func quoteWords(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		if quoted[i] = word; word == "" || strings.ContainsAny(word, " \"'\\") || inert.Text(word) != word {
			quoted[i] = strconv.Quote(word)
		}
	}
	return strings.Join(quoted, " ")
}
