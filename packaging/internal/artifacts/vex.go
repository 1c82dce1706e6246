package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// The part of OpenVEX 0.2 that govulncheck writes.
type (
	vexDocument struct {
		Context    string      `json:"@context"`
		ID         string      `json:"@id"`
		Author     string      `json:"author"`
		Timestamp  time.Time   `json:"timestamp"`
		Version    int         `json:"version"`
		Tooling    string      `json:"tooling"`
		Statements []statement `json:"statements"`
	}
	statement struct {
		Vulnerability struct {
			ID          string   `json:"@id"`
			Name        string   `json:"name"`
			Description string   `json:"description,omitempty"`
			Aliases     []string `json:"aliases,omitempty"`
		} `json:"vulnerability"`
		Products      []vexProduct `json:"products"`
		Status        string       `json:"status"`
		Justification string       `json:"justification,omitempty"`
		Impact        string       `json:"impact_statement,omitempty"`
		Action        string       `json:"action_statement,omitempty"`
	}
	vexProduct struct {
		ID            string       `json:"@id"`
		Subcomponents []vexProduct `json:"subcomponents,omitempty"`
	}
)

var (
	errNoDatabase        = errors.New("there is no vulnerability database")
	errNoVulnerabilities = errors.New("govulncheck knows of no vulnerability in any linked module")
)

// vex joins govulncheck's statements for each architecture. It changes no verdict,
// and fills in what govulncheck cannot know.
func vex(r release) ([]byte, error) {
	// -version opens the database, and scans nothing.
	if out, err := r.govulncheck("-version").CombinedOutput(); err != nil {
		if !strings.Contains(string(out), "creating client") {
			return nil, fmt.Errorf("govulncheck: %w: %s", err, out)
		}
		return nil, fmt.Errorf("%w (%s)", errNoDatabase, strings.TrimSpace(string(out)))
	}
	var doc vexDocument
	var statements []statement
	for _, arch := range r.arches {
		var err error
		doc, err = r.scan(arch)
		if err != nil {
			return nil, err
		}
		statements = append(statements, doc.Statements...)
	}
	if len(statements) == 0 {
		return nil, errNoVulnerabilities // OpenVEX has no empty document
	}

	doc.Statements = worstOfEach(statements)
	for i := range doc.Statements {
		doc.Statements[i].complete()
	}
	doc.Author = "The stepdown project"
	doc.Timestamp = r.made
	doc.ID = ""
	return withContentID(&doc, &doc.ID)
}

func (r release) govulncheck(args ...string) *exec.Cmd {
	return exec.Command(r.scanner, append([]string{"-db", r.database}, args...)...)
}

// scan reads the source, as a stripped binary does not show which functions are called.
func (r release) scan(arch string) (doc vexDocument, err error) {
	cmd := r.govulncheck("-format", "openvex", "./cmd/...")
	cmd.Env = append(os.Environ(), "GOOS=linux", "GOARCH="+arch, "CGO_ENABLED=0")
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(out, &doc)
	}
	if err != nil {
		return doc, fmt.Errorf("govulncheck for %s: %w", arch, err)
	}
	return doc, nil
}

// worstOfEach keeps one statement for each vulnerability, so that none is dismissed
// that affects any architecture.
func worstOfEach(statements []statement) (kept []statement) {
	worst := map[string]statement{}
	for _, s := range statements {
		other, seen := worst[s.Vulnerability.Name]
		if !seen || s.severity() > other.severity() {
			worst[s.Vulnerability.Name] = s
		}
	}
	for _, name := range slices.Sorted(maps.Keys(worst)) {
		kept = append(kept, worst[name])
	}
	return kept
}

func (s *statement) severity() int {
	switch {
	case s.Status != "not_affected":
		return 2
	case s.Justification != "vulnerable_code_not_present":
		return 1
	}
	return 0
}

// complete names the product as scanners find it in a binary: by its module, with
// no version.
func (s *statement) complete() {
	for i := range s.Products {
		s.Products[i].ID = "pkg:golang/" + mainModule
		for j, module := range s.Products[i].Subcomponents {
			// govulncheck escapes a module's slashes, and scanners do not.
			s.Products[i].Subcomponents[j].ID = strings.ReplaceAll(module.ID, "%2F", "/")
		}
	}
	if s.Status == "affected" {
		s.Action = "Use a build of stepdown with a fixed version of this component." // OpenVEX asks for one
	}
}
