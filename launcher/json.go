package launcher

import (
	"encoding/json"
	"io"

	"github.com/stepdown-project/stepdown/creds/model"
)

// The fields are documented in docs/stepdown.md. Those that stepdownctl simulate
// also has mean the same. No list is ever null.
type jsonPlan struct {
	Command       []string   `json:"command"`
	User          string     `json:"user"`
	Drop          string     `json:"drop"`
	Supervised    bool       `json:"supervised"`
	AssumedRoot   bool       `json:"assumed_root"`
	Environment   []string   `json:"environment"`
	Prepare       []string   `json:"prepare"`
	Start         jsonState  `json:"start"`
	Steps         []jsonStep `json:"steps"`
	Final         jsonState  `json:"final"`
	HandOver      []string   `json:"hand_over"`
	CanRegainRoot bool       `json:"can_regain_root"`
	RegainBy      []string   `json:"regain_by"`
	Warnings      []string   `json:"warnings"`
	Notes         []string   `json:"notes"`
}

type jsonStep struct {
	Call   string       `json:"call"`
	Result model.Result `json:"result"`
	jsonState
}

type jsonState struct {
	UID             model.IDs[model.UID] `json:"uid"`
	GID             model.IDs[model.GID] `json:"gid"`
	Groups          []model.GID          `json:"groups"`
	Capabilities    []string             `json:"capabilities"`
	NoNewPrivileges bool                 `json:"no_new_privileges"`
}

// DescribeJSON writes the plan for a program.
func (p *Plan) DescribeJSON(w io.Writer) error {
	calls, reversible := model.Linux().Regain(p.final)
	out := jsonPlan{
		Command: p.service.Args, User: p.become.Identity.Name, Drop: "permanent", Supervised: p.policy != nil, AssumedRoot: p.assumedRoot,
		Environment: p.service.Env.Names(), Prepare: whats(p.prepare), Start: stateJSON(p.from), Final: stateJSON(p.final),
		HandOver: p.describeFinish(), CanRegainRoot: reversible, RegainBy: callNames(calls),
		Warnings: append([]string{}, p.warnings...), Notes: append([]string{}, p.notes...),
	}
	if p.cfg.Temporary {
		out.Drop = "temporary"
	}
	for _, s := range p.calls() {
		out.Steps = append(out.Steps, jsonStep{s.Call.String(), model.OK, stateJSON(s.After)})
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(out)
}

func stateJSON(s model.State) jsonState {
	out := jsonState{s.UID, s.GID, append([]model.GID{}, s.Groups...), []string{}, s.NoNewPrivs}
	for _, c := range s.Permitted.List() {
		out.Capabilities = append(out.Capabilities, c.String())
	}
	return out
}
