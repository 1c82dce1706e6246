package launcher

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/inert"
	"github.com/stepdown-project/stepdown/launcher/internal/environ"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
)

// A description is a plan as it is shown, as text or as JSON. It names variables,
// never their values. docs/stepdown.md documents the JSON fields.
type description struct {
	Command       []string             `json:"command"`
	User          string               `json:"user"`
	Drop          string               `json:"drop"`
	Supervised    bool                 `json:"supervised"`
	AssumedRoot   bool                 `json:"assumed_root"`
	Files         []string             `json:"files"`
	Environment   []string             `json:"environment"`
	BeforeDrop    []string             `json:"prepare"`
	Start         credentials          `json:"start"`
	Steps         []call               `json:"steps"`
	Final         credentials          `json:"final"`
	AfterDrop     []string             `json:"hand_over"`
	Sandbox       *sandbox.Description `json:"sandbox"`
	Group         *groupDescription    `json:"group,omitempty"`
	CanRegainRoot bool                 `json:"can_regain_root"`
	RegainBy      []string             `json:"regain_by"`
	Warnings      []string             `json:"warnings"`
	Notes         []string             `json:"notes"`

	// These are only for the text.
	identity string
	layers   []string
	table    []string
}

func (p *Plan) description() description {
	user := p.launch.User
	calls := append(user.Drop.Steps(), creds.Step{Call: model.Exec(), After: user.Final})
	regain, reversible := model.Linux().Regain(user.Final)
	d := description{
		Command: config.ShowWords(p.user.Service.Args), User: user.Name, Drop: "permanent",
		Supervised: p.cfg.Supervise != nil, AssumedRoot: p.launch.AssumedRoot, Files: notNil(p.cfg.FileNames()),
		Environment: p.user.Env.Service(p.user.Service).Env.Names(),
		BeforeDrop:  linesOf(p.rootSteps), Start: credentialsOf(p.launch.Creds), Final: credentialsOf(user.Final),
		AfterDrop:     p.user.describe(cmp.Or(p.program, p.user.Service.Args[0])),
		CanRegainRoot: reversible, RegainBy: linesOf(regain), Warnings: notNil(p.remarks.Warnings), Notes: notNil(p.remarks.Notes),

		identity: user.String(), layers: environ.Describe(p.cfg, &user), table: callTable(p.launch.Creds, calls),
	}
	if p.cfg.Temporary {
		d.Drop = "temporary"
	}
	if guard := p.drop.Guard; guard != nil && guard.BeforeDrop {
		d.BeforeDrop = append(d.BeforeDrop, guard.String())
	} else if guard != nil {
		d.AfterDrop = append([]string{guard.String()}, d.AfterDrop...)
	}
	for _, c := range calls {
		d.Steps = append(d.Steps, call{c.Call.String(), "ok", credentialsOf(c.After)})
	}
	if rules := p.user.Service.Sandbox; rules != nil {
		d.Sandbox = rules.Description()
	}
	p.describeGroup(&d)
	return d
}

// Describe writes the plan for a person. It names variables, never their values.
func (p *Plan) Describe(w io.Writer) error {
	d := p.description()
	var b strings.Builder
	section := func(title string, lines []string) {
		if len(lines) > 0 {
			b.WriteString("\n" + inert.Text(title) + "\n")
		}
		for _, line := range lines {
			b.WriteString("  " + inert.Text(line) + "\n")
		}
	}
	subject := report.Words(d.Command)
	if d.Group != nil {
		subject = d.Group.subject()
	}
	b.WriteString(inert.Text(fmt.Sprintf("Run %s as %s.", subject, d.identity)) + "\n")
	if len(d.Files) > 1 {
		section("Config files", d.Files)
	}
	section("Environment", d.layers)
	section("Before the drop", d.BeforeDrop)
	section("Drop, on every thread, and read each one back", d.table)
	section("After the drop", d.AfterDrop)
	if d.Group != nil {
		d.Group.sections(section)
	} else if d.Sandbox != nil {
		section("Sandbox", d.Sandbox.Lines())
	}
	section("Warnings", d.Warnings)
	section("Notes", d.Notes)
	b.WriteString("\n" + d.verdict() + "\n")
	_, err := io.WriteString(w, b.String())
	return err
}

func (d description) verdict() string {
	switch {
	case d.CanRegainRoot && len(d.RegainBy) == 0:
		return "The service runs as root."
	case d.CanRegainRoot:
		return "The drop is temporary: the service can take root back by " + strings.Join(d.RegainBy, ", ") + "."
	case d.Drop == "temporary":
		return "The drop is temporary, but no call leads to root."
	}
	return "The drop is permanent: no call leads back to root."
}

// DescribeJSON writes the plan for a program. The fields are documented in
// docs/stepdown.md.
func (p *Plan) DescribeJSON(w io.Writer) error { return writeJSON(w, p.description()) }

// writeJSON also escapes what a terminal would act on, which package json leaves alone.
func writeJSON[T any](w io.Writer, value T) error {
	var plain strings.Builder
	encoder := json.NewEncoder(&plain)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	var escaped strings.Builder
	for _, r := range plain.String() {
		if r == '\n' || r > 0xffff || strconv.IsPrint(r) {
			escaped.WriteRune(r)
		} else {
			fmt.Fprintf(&escaped, `\u%04x`, r)
		}
	}
	_, err := io.WriteString(w, escaped.String())
	return err
}

func linesOf[T fmt.Stringer](items []T) []string {
	lines := []string{}
	for _, item := range items {
		lines = append(lines, item.String())
	}
	return lines
}

// notNil makes an empty list [] in JSON, and not null.
func notNil[T any](list []T) []T { return append([]T{}, list...) }
