package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// testbed discards what the tests write: root runs them without one of its checks.
const testbed = "internal/test/testenv/testbed/with-discarded-writes"

// A suite is packages of one module, whose tests run together.
type suite struct {
	module   string
	packages []string

	// These come from a run with no mutant.
	timeout time.Duration
	failing []string
}

// firstFailure returns a test that fails with the overlay and not without it, or "".
func (s *suite) firstFailure(overlay string) (string, error) {
	if s.timeout == 0 {
		if err := s.runUnchanged(); err != nil {
			return "", err
		}
	}
	timeout := "-timeout=" + s.timeout.String()
	for {
		failures, err := s.run(overlay, s.packages, "-failfast", timeout, "-skip=^("+strings.Join(s.failing, "|")+")$")
		if len(failures) == 0 {
			return "", err
		}
		first := failures[0]
		name := first.Test + " in " + filepath.Base(first.Package)
		if first.Test == crash {
			return name, nil
		}
		// A test that fails by chance must not pass for one that has noticed.
		again, err := s.run(overlay, []string{first.Package}, timeout, "-run=^"+first.Test+"$")
		if len(again) > 0 || err != nil {
			return name, err
		}
		log.Printf("left out, as it fails only now and then: %s", name)
		s.failing = append(s.failing, first.Test)
	}
}

func (s *suite) runUnchanged() error {
	start := time.Now()
	failures, err := s.run("", s.packages, "-timeout=60m")
	if err != nil {
		return err
	}
	for _, failure := range failures {
		if failure.Test == crash {
			return fmt.Errorf("the tests of %s crash with no mutant", failure.Package)
		}
		log.Printf("left out, as it fails with no mutant: %s in %s", failure.Test, failure.Package)
		s.failing = append(s.failing, failure.Test)
	}
	s.timeout = 3*time.Since(start) + time.Minute
	return nil
}

// An event is a line of go test -json.
type event struct{ Action, Package, Test, Output string }

// crash stands for the test's name where a package fails and names none.
const crash = "a crash or a timeout"

// run returns the top-level tests that fail. The overlay goes into GOFLAGS, so that
// it also reaches the programs that tests build.
func (s *suite) run(overlay string, packages []string, flags ...string) (failures []event, err error) {
	cmd := exec.Command(testbed, "go", "test", "-C", s.module, "-json", "-count=1", "-vet=off")
	cmd.Args = append(append(cmd.Args, flags...), packages...)
	cmd.Stderr = os.Stderr
	if overlay != "" {
		cmd.Env = append(os.Environ(), "GOFLAGS="+os.Getenv("GOFLAGS")+" -overlay="+overlay)
	}
	out, runErr := cmd.Output()

	var buildOutput string
	failed := map[string]bool{}
	for line := range bytes.Lines(out) {
		var e event
		if err := json.Unmarshal(line, &e); err != nil {
			return nil, fmt.Errorf("go test printed %q: %w", line, err)
		}
		switch {
		case e.Action == "build-output":
			buildOutput += e.Output
		case e.Action == "build-fail":
			return nil, errors.New(buildOutput)
		case e.Action != "fail", strings.Contains(e.Test, "/"):
		case e.Test != "":
			failures = append(failures, e)
			failed[e.Package] = true
		case !failed[e.Package]:
			failures = append(failures, event{Package: e.Package, Test: crash})
		}
	}
	if runErr != nil && len(failures) == 0 {
		return nil, fmt.Errorf("go test: %w", runErr)
	}
	return failures, nil
}
