package trace

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/credview"
	"github.com/stepdown-project/stepdown/creds/model"
)

// A report does not grow with the log. Beyond these limits it only counts.
const (
	maxStories    = 500 // with findings, and as many without
	maxMembers    = 100
	maxMismatches = 20
)

// Report is the judgement on a trace.
type Report struct {
	live    bool
	stories []*story
	byKey   map[string]*story
	kept    map[bool]int // stories, by whether they are blamed

	processes int
	dropped   bool // some process changed to a uid other than 0

	compared, mismatches int
	mismatched           []string

	gaps  map[gapKind]string
	notes []string
}

func newReport() *Report {
	return &Report{byKey: map[string]*story{}, kept: map[bool]int{}, gaps: map[gapKind]string{}}
}

// Found reports whether a process that gave up root, or set out to, has a finding.
func (r *Report) Found() bool { return slices.ContainsFunc(r.stories, (*story).blamed) }

// Complete reports whether all that the program did could be judged.
func (r *Report) Complete() bool { return len(r.gaps) == 0 }

func (r *Report) gap(kind gapKind, message string) {
	if r.gaps[kind] == "" {
		r.gaps[kind] = message
	}
}

func (r *Report) note(message string) { r.notes = append(r.notes, message) }

func (r *Report) mismatch(message string) {
	r.mismatches++
	if len(r.mismatched) < maxMismatches {
		r.mismatched = append(r.mismatched, message)
	}
}

// add returns the story under which the process is told, or nil if there is no room.
func (r *Report) add(p *process, s *story, isFirst bool) *story {
	r.processes++
	r.dropped = r.dropped || slices.ContainsFunc(s.steps, func(s *step) bool {
		return s.After.UID.Effective != 0 && s.After.UID != s.Before.UID
	})
	s.isFirst = isFirst
	key := s.key()
	if known := r.byKey[key]; known != nil {
		s = known
	} else if r.kept[s.blamed()] < maxStories || isFirst {
		r.kept[s.blamed()]++
		r.byKey[key], r.stories = s, append(r.stories, s)
	} else {
		return nil
	}
	s.count++
	if len(s.members) < maxMembers {
		s.members = append(s.members, member{p.pid, p.ppid})
	}
	return s
}

func (s *story) key() string {
	var b strings.Builder
	fmt.Fprintln(&b, s.program, s.startedAs, s.isFirst, s.master, s.lostTrack, s.forgotten, s.findings, s.end.UID, s.end.GID, s.end.Groups, uint64(s.end.Permitted))
	for _, step := range s.steps {
		fmt.Fprintln(&b, step.Call, step.Result, step.program)
	}
	return b.String()
}

// close settles what depends on the trace as a whole.
func (r *Report) close() {
	for _, s := range r.stories {
		slices.SortFunc(s.members, func(a, b member) int { return a.pid - b.pid })
		// Running a program as root is how a wrapper or a master starts one. It
		// is worth a word only where nothing was ever dropped.
		if r.dropped {
			s.findings = slices.DeleteFunc(s.findings, func(f credview.Finding) bool { return f.ID == "exec-as-root" })
		}
	}
	rank := func(s *story) int {
		if s.isFirst {
			return -1
		}
		return s.members[0].pid
	}
	slices.SortStableFunc(r.stories, func(a, b *story) int { return cmp.Compare(rank(a), rank(b)) })
	if r.mismatches > 0 && !r.live {
		r.note("a log does not show who the program started as, or which programs are set-ID: check --uid, --gid and --groups")
	}
}

// gapMessages ends with the strace line to use, if that would help.
func (r *Report) gapMessages() (messages []string, hint string) {
	messages = []string{}
	for _, kind := range slices.Sorted(maps.Keys(r.gaps)) {
		messages = append(messages, r.gaps[kind])
		if kind < namespaced && !r.live {
			hint = "make the log with: " + straceLine
		}
	}
	return messages, hint
}

// changesCredentials is false for a process that only ran plain programs.
func (s *story) changesCredentials() bool {
	return slices.ContainsFunc(s.steps, func(s *step) bool { return s.Call.Op != model.OpExec || s.Call.File != model.File{} })
}
