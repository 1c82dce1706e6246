package launcher

import (
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// A call is one of the drop's, with the credentials after it.
type call struct {
	Call   string `json:"call"`
	Result string `json:"result"`
	credentials
}

type credentials struct {
	UID          ids[model.UID] `json:"uid"`
	GID          ids[model.GID] `json:"gid"`
	Groups       []model.GID    `json:"groups"`
	Capabilities []string       `json:"capabilities"`
	NoNewPrivs   bool           `json:"no_new_privileges"`
}

type ids[T model.UID | model.GID] struct {
	Real      T `json:"real"`
	Effective T `json:"effective"`
	Saved     T `json:"saved"`
	FS        T `json:"fs"`
}

func credentialsOf(s model.State) credentials {
	return credentials{ids[model.UID](s.UID), ids[model.GID](s.GID), notNil(s.Groups), linesOf(s.Permitted.List()), s.NoNewPrivs}
}

// callTable returns a row for each call, with a ditto mark for what it leaves alone.
func callTable(start model.State, steps []creds.Step) []string {
	last := cellsOf(start)
	rows := [][]string{{"call", "uid r,e,s", "gid r,e,s", "groups", "capabilities"}, append([]string{"(at the start)"}, last...)}
	for i, s := range steps {
		name, now := s.Call.String(), cellsOf(s.After)
		if s.Call.Op == model.OpBoundingDrop { // forty lines would say no more than one
			if steps[i+1].Call.Op == model.OpBoundingDrop {
				continue
			}
			name = "cut the bounding set to " + s.After.Bounding.String()
		}
		if c := s.Call; c.Op == model.OpCapset && c.Permitted == c.Effective && c.Permitted == c.Inheritable {
			name = "capset(" + c.Permitted.String() + ")"
		}
		row := []string{name}
		for j, cell := range now {
			if cell == last[j] && i < len(steps)-1 {
				cell = "."
			}
			row = append(row, cell)
		}
		rows = append(rows, row)
		last = now
	}
	return alignColumns(rows)
}

func cellsOf(s model.State) []string {
	caps := s.Permitted.String()
	if s.Effective != s.Permitted {
		caps += " (not all in effect)"
	}
	return []string{
		fmt.Sprintf("%d,%d,%d", s.UID.Real, s.UID.Effective, s.UID.Saved),
		fmt.Sprintf("%d,%d,%d", s.GID.Real, s.GID.Effective, s.GID.Saved),
		groupList(s.Groups), caps,
	}
}

// alignColumns lets a very wide cell stick out, where text/tabwriter would widen its column.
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
			lines[i] += row[column]
			if column < len(row)-1 {
				lines[i] += strings.Repeat(" ", max(width-len(row[column]), 0)+2)
			}
		}
	}
	return lines
}

func groupList(groups []model.GID) string {
	if len(groups) == 0 {
		return "none"
	}
	words := make([]string, len(groups))
	for i, gid := range groups {
		words[i] = report.Decimal(gid)
	}
	return strings.Join(words, ",")
}
