// Package report is how the parts of a launch speak to the operator: at once,
// with a Logger, or in the plan, with Remarks.
package report

import (
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/inert"
)

// A Logger writes lines to standard error. The zero value is silent.
type Logger struct {
	Name    string // starts each line
	Verbose bool
}

// Say writes one line, whatever the text holds.
func (l Logger) Say(text string) { l.write(Info, text) }

// Warn writes a warning.
func (l Logger) Warn(text string) { l.write(Warning, "warning: "+text) }

// Error writes an error, and its hint on a line of its own.
func (l Logger) Error(err error) {
	text := Line(Error, l.Name+": "+err.Error())
	if hint := fault.HintOf(err); hint != "" {
		text += Line(Error, "hint: "+hint)
	}
	_, _ = io.WriteString(os.Stderr, text) // there is nowhere else to say it
}

func (l Logger) write(priority Priority, text string) {
	if l.Name != "" {
		_, _ = io.WriteString(os.Stderr, Line(priority, l.Name+": "+text)) // there is nowhere else to say it
	}
}

// Detail writes a line that only --verbose shows.
func (l Logger) Detail(text string) {
	if l.Verbose {
		l.Say(text)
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
		quoted[i] = word
		if word == "" || strings.ContainsAny(word, " \"'\\") || inert.Text(word) != word {
			quoted[i] = strconv.Quote(word)
		}
	}
	return strings.Join(quoted, " ")
}

// Decimal writes a user or group ID.
func Decimal[T ~uint32](id T) string { return strconv.FormatUint(uint64(id), 10) }
