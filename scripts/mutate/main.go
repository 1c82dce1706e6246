// Mutate takes the safety checks out one at a time, and lists those whose removal
// fails no test. `make mutate` runs it as root, at the top of the source tree.
//
// The usual mutation testers run the tests of the mutated module. Many of these checks
// are met only by tests in the nested module, which build the launcher themselves.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

var (
	only   = flag.String("only", "", "a regular expression for the FILE:LINE of the checks to take out")
	sample = flag.Int("sample", 0, "try only this many (default: all)")
	seed   = flag.Uint64("seed", 1, "the seed of the order, and so of the sample")
	limit  = flag.Duration("limit", 0, "begin no mutant after this time (default: none)")
	list   = flag.Bool("list", false, "print the checks, and run nothing")
)

// A target is the packages to mutate, and their suites, the quickest first.
type target struct {
	packages []string
	suites   []*suite
}

func targets() []target {
	unit := func(packages ...string) *suite { return &suite{module: ".", packages: packages} }
	endToEnd := func(pkg string) *suite { return &suite{module: "internal/test/e2e", packages: []string{pkg}} }
	launcher := unit("./launcher/...")
	launch, sandbox, kernels := endToEnd("./launch"), endToEnd("./sandbox"), endToEnd("./kernels")
	trust := []string{"./launcher/internal/safepath", "./internal/pathwalk"}
	root := []string{"./launcher/internal/root", "./launcher/internal/accounts", "./launcher/internal/chown"}
	sandboxes := []string{"./launcher/sandbox", "./launcher/internal/sandbox", "./internal/seccomp", "./internal/confinement"}
	return []target{
		{[]string{"./creds"}, []*suite{unit("./creds"), endToEnd("./library"), launch, kernels}},
		{trust, []*suite{unit(trust...), launch, endToEnd("./cli"), sandbox, launcher}},
		{root, []*suite{unit(root...), launch, kernels, launcher}},
		{sandboxes, []*suite{unit(sandboxes...), sandbox, kernels, launcher}},
	}
}

// A trial is a mutant with the suites that may notice it.
type trial struct {
	mutant
	suites []*suite
}

func main() {
	log.SetFlags(0)
	flag.Parse()
	trials, err := allTrials()
	if err != nil {
		log.Fatal("mutate: ", err)
	}
	total := len(trials)
	rand.New(rand.NewPCG(*seed, 0)).Shuffle(total, func(i, j int) { trials[i], trials[j] = trials[j], trials[i] })
	if *sample > 0 {
		trials = trials[:min(*sample, total)]
	}
	if *list {
		for _, t := range trials {
			fmt.Println(t.mutant)
		}
		return
	}

	tried, survivors, err := tryAll(trials)
	fmt.Printf("\nChecks: %d. Taken out: %d. Noticed by a test: %d. Survivors: %d.\n", total, tried, tried-len(survivors), len(survivors))
	slices.Sort(survivors)
	fmt.Println(strings.Join(survivors, "\n"))
	if err != nil {
		log.Fatal("mutate: ", err)
	}
	if len(survivors) > 0 {
		os.Exit(1)
	}
}

func allTrials() (trials []trial, err error) {
	wanted, err := regexp.Compile(*only)
	if err != nil {
		return nil, err
	}
	for _, t := range targets() {
		mutants, err := mutantsIn(t.packages)
		if err != nil {
			return nil, err
		}
		for _, m := range mutants {
			if wanted.MatchString(fmt.Sprintf("%s:%d", m.file, m.line)) {
				trials = append(trials, trial{m, t.suites})
			}
		}
	}
	if len(trials) == 0 {
		return nil, fmt.Errorf("no check matches %q", *only)
	}
	return trials, nil
}

// mutantsIn goes through the files that are compiled into the shipped launcher.
func mutantsIn(packages []string) (all []mutant, err error) {
	const format = `{{range .GoFiles}}{{slice $.Dir (len $.Module.Dir)}}/{{.}} {{end}}`
	cmd := exec.Command("go", append([]string{"list", "-f", format}, packages...)...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	cmd.Stderr = os.Stderr
	files, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	for file := range strings.FieldsSeq(string(files)) {
		file = strings.TrimPrefix(file, "/")
		source, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		mutants, err := mutantsOf(file, string(source))
		if err != nil {
			return nil, err
		}
		all = append(all, mutants...)
	}
	return all, nil
}

func tryAll(trials []trial) (tried int, survivors []string, err error) {
	start := time.Now()
	for _, t := range trials {
		if *limit > 0 && time.Since(start) > *limit {
			break
		}
		test, err := t.try()
		if err != nil {
			return tried, survivors, fmt.Errorf("%s: %w", t.mutant, err)
		}
		tried++
		if test == "" {
			survivors = append(survivors, t.String())
			fmt.Printf("SURVIVED %s\n", t.mutant)
		} else {
			fmt.Printf("noticed  %s (%s)\n", t.mutant, test)
		}
	}
	return tried, survivors, nil
}

// try returns the first test that fails, or "". The source tree stays as it is: the
// go command is given an overlay, in a directory that the testbed shows too.
func (t trial) try() (test string, err error) {
	dir, err := os.MkdirTemp(".tools", "mutant-")
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	overlay, err := t.writeOverlay(dir)
	if err != nil {
		return "", err
	}
	for _, s := range t.suites {
		test, err = s.firstFailure(overlay)
		if test != "" || err != nil {
			break
		}
	}
	return test, err
}

func (m mutant) writeOverlay(dir string) (string, error) {
	top, err := os.Getwd()
	if err != nil {
		return "", err
	}
	source, overlay := filepath.Join(top, dir, "source"), filepath.Join(top, dir, "overlay.json")
	text, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{filepath.Join(top, m.file): source}})
	if err != nil {
		return "", err
	}
	return overlay, errors.Join(os.WriteFile(source, []byte(m.source), 0o644), os.WriteFile(overlay, text, 0o644))
}
