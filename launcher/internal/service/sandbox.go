package service

import (
	"reflect"

	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
)

// Sandbox confines the program and its descendants.
type Sandbox struct{ Rules *sandbox.Rules }

func (s *Sandbox) String() string { return s.Rules.String() }

// Apply enforces the rules, and proves that they hold.
func (s *Sandbox) Apply(c *Context) error {
	warnings, err := s.Rules.Apply(c.program)
	for _, warning := range warnings {
		c.Logger.Warn(warning)
	}
	return err
}

func (s *Sandbox) fields(w *wire) {
	var words []string
	if !w.reading {
		words = s.Rules.Words()
	}
	if w.list(reflect.ValueOf(&words).Elem()); w.reading {
		var err error
		s.Rules, err = sandbox.FromWords(words)
		w.broken = w.broken || err != nil
	}
}

// explainConfined names the path to allow, if a sandbox has failed the exec.
func (s *Spec) explainConfined(program []string, err error) error {
	for _, setting := range s.Settings {
		if confined, ok := setting.(*Sandbox); ok {
			return confined.Rules.Explain(program, err)
		}
	}
	return err
}
