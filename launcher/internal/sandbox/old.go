package sandbox

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// Plan is New and Check for a caller that has no Changes.
func Plan(cfg *config.Config, paths safepath.Walker, _ ...string) (r *Rules, warnings, notes []string, err error) {
	var remarks report.Remarks
	r, err = New(cfg.Sandbox, cfg, User{UID: 65534}, safepath.Trust{Unprivileged: paths.Unprivileged, Trusted: paths.Trusted}, &remarks)
	if r != nil && len(cfg.Before)+len(cfg.Directories)+len(cfg.Sockets) == 0 && os.Geteuid() == 0 {
		if _, missing := r.Check(safepath.Changes{}); errors.Is(missing, fs.ErrNotExist) {
			err = missing
		}
	}
	return r, remarks.Warnings, remarks.Notes, err
}

// Reachable is replaced by Check.
func (r *Rules) Reachable() error {
	if _, err := r.Check(safepath.Changes{}); errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

// Describe is replaced by Description.
func (r *Rules) Describe() []string { return r.Description().Lines() }

// JSON is replaced by Description.
func (r *Rules) JSON(func(string) string) string {
	text, _ := json.Marshal(r.Description())
	return string(text)
}

// Words is replaced by package wire.
func (r *Rules) Words() []string {
	text, _ := json.Marshal(r)
	return []string{string(text)}
}

// FromWords is replaced by package wire.
func FromWords(words []string) (*Rules, error) {
	r := new(Rules)
	return r, json.Unmarshal([]byte(strings.Join(words, "")), r)
}
