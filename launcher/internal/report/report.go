// Package report is how the parts of a launch speak to the operator: at once,
// with a Logger, or in the plan, with Remarks.
package report

import (
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/internal/inert"
)

// A Logger writes lines to standard error. The zero value is silent.
type Logger struct {
	Name    string // starts each line
	Verbose bool
}

// Say writes one line, whatever the text holds.
func (v Logger) Say(text string) {
	if v.Name != "" {
		_, _ = io.WriteString(os.Stderr, v.Name+": "+inert.Text(text)+"\n") // there is nowhere else to say it
	}
}

// Warn writes a warning.
func (v Logger) Warn(text string) { v.Say("warning: " + text) }

// Detail writes a line that only --verbose shows.
func (v Logger) Detail(text string) {
	if v.Verbose {
		v.Say(text)
	}
}

// Remarks are what planning has to say short of a refusal. Every launch prints
// the warnings. The notes are for --check and --verbose.
type Remarks struct{ Warnings, Notes []string }

// Warn adds warnings, each once.
func (r *Remarks) Warn(texts ...string) { r.Warnings = appendNew(r.Warnings, texts) }

// Note adds notes, each once.
func (r *Remarks) Note(texts ...string) { r.Notes = appendNew(r.Notes, texts) }

func appendNew(list, texts []string) []string {
	for _, text := range texts {
		if !slices.Contains(list, text) {
			list = append(list, text)
		}
	}
	return list
}

// Words joins a command's arguments so that it shows where each one ends.
func Words(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		if quoted[i] = word; word == "" || strings.ContainsAny(word, " \"'\\") || inert.Text(word) != word {
			quoted[i] = strconv.Quote(word)
		}
	}
	return strings.Join(quoted, " ")
}

// Decimal writes a user or group ID.
func Decimal[T ~uint32](id T) string { return strconv.FormatUint(uint64(id), 10) }
