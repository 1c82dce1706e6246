package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
)

// printCalls runs both launches again, built as usual and under strace.
func printCalls(tree, work string) error {
	launcher, log := work+"/stepdown-plain", work+"/strace.log"
	if _, err := goCommand(tree, "build", "-buildvcs=false", "-o", launcher, "./cmd/stepdown"); err != nil {
		return err
	}
	var calls, drops []int
	for _, args := range [][]string{{"nobody", "/bin/true"}, {"-f", work + "/full.toml"}} {
		if err := runIsolated(work, append([]string{"strace", "-f", "-e", "signal=none", "-o", log, launcher}, args...)...); err != nil {
			return err
		}
		text, err := os.ReadFile(log)
		if err != nil {
			return err
		}
		before, temporary, err := countCalls(string(text))
		if err != nil {
			return err
		}
		calls = append(calls, before)
		drops = append(drops, temporary)
	}
	fmt.Printf("%5d %5d  system calls before the drop, of all threads and children\n", calls[0], calls[1])
	fmt.Printf("%5d %5d  temporary drops\n", drops[0], drops[1])
	return nil
}

var (
	permanentDrop = regexp.MustCompile(`^setresuid\([1-9]\d*, [1-9]\d*, [1-9]\d*`)
	temporaryDrop = regexp.MustCompile(`^setresuid\((-1|0), [1-9]`)
)

// countCalls reads the log of strace -f up to the drop of the first process.
func countCalls(log string) (calls, temporaryDrops int, err error) {
	launcher, _, _ := strings.Cut(log, " ")
	for line := range strings.Lines(log) {
		pid, call, _ := strings.Cut(line, " ")
		call = strings.TrimSpace(call)
		switch {
		case strings.HasPrefix(call, "<..."), strings.HasPrefix(call, "+++"): // the second half of a call, or an exit
			continue
		case pid == launcher && permanentDrop.MatchString(call):
			return calls, temporaryDrops, nil
		case pid == launcher && temporaryDrop.MatchString(call):
			temporaryDrops++
		}
		calls++
	}
	return 0, 0, errors.New("the log shows no permanent drop")
}
