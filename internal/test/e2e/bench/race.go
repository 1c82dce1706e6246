package main

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"
)

const fewestTurns = 3

// An entrant is one way to do a piece of work. Its first error takes it out of the race.
type entrant struct {
	name  string
	run   func() (time.Duration, error)
	times []time.Duration
	err   error
}

func command(name string, args ...string) *entrant {
	_, err := output(args...) // warms the caches, and gets the message if it fails
	return &entrant{name: name, err: err, run: func() (time.Duration, error) { return timed(args...) }}
}

// race runs the entrants in shuffled turns, for about so many seconds in all.
func race(seconds float64, entrants ...*entrant) {
	shuffle := rand.New(rand.NewPCG(1, 2))
	running := func(e *entrant) bool { return e.err == nil }
	began := time.Now()
	for turn := 0; turn < fewestTurns || time.Since(began).Seconds() < seconds**scale; turn++ {
		if !slices.ContainsFunc(entrants, running) {
			return
		}
		for _, i := range shuffle.Perm(len(entrants)) {
			if e := entrants[i]; running(e) {
				var took time.Duration
				took, e.err = e.run()
				e.times = append(e.times, took)
			}
		}
	}
}

func (e *entrant) median() float64 {
	sorted := slices.Sorted(slices.Values(e.times))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]).Seconds() / 2
}

// timeRow prints two median times. A ratio below 1 is in stepdown's favour.
func (b *bench) timeRow(work string, ours, peer *entrant, target string) {
	b.row(work, ours, peer, target, "ms", func(seconds float64) float64 { return 1000 * seconds })
}

// rateRow prints how much of an amount is done in a second. A ratio above 1 is in
// stepdown's favour.
func (b *bench) rateRow(work string, ours, peer *entrant, target, unit string, amount float64) {
	b.row(work, ours, peer, target, unit, func(seconds float64) float64 { return amount / seconds })
}

func (b *bench) row(work string, ours, peer *entrant, target, unit string, figure func(seconds float64) float64) {
	if err := cmp.Or(ours.err, peer.err); err != nil {
		b.rowNotRun(work, peer.name, target, err)
		return
	}
	our, their := figure(ours.median()), figure(peer.median())
	printRow(work, peer.name, fmt.Sprintf("%.1f %s", their, unit), fmt.Sprintf("%.1f %s", our, unit), fmt.Sprintf("%.2f", our/their), target)
}

func (b *bench) rowNotRun(work, peer, target string, why error) {
	b.notRun++
	printRow(work, peer, "", "", "not run: "+strings.Join(strings.Fields(why.Error()), " "), target)
}

func printRow(cells ...string) { fmt.Println("|", strings.Join(cells, " | "), "|") }

var environment = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}

// newCommand gives a command a session of its own, so that the result does not
// depend on there being a terminal.
func newCommand(args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env, cmd.Dir, cmd.SysProcAttr = environment, "/", &syscall.SysProcAttr{Setsid: true}
	return cmd
}

func output(args ...string) (string, error) {
	out, err := newCommand(args...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%w: %s", err, exit.Stderr)
	}
	return string(out), err
}

// timed measures a command from fork to exit, with less of our own in the figure
// than os/exec would add.
func timed(args ...string) (time.Duration, error) {
	attr := &syscall.ProcAttr{Env: environment, Dir: "/", Files: []uintptr{0, 2, 2}, Sys: &syscall.SysProcAttr{Setsid: true}}
	start := time.Now()
	pid, err := syscall.ForkExec(args[0], args, attr)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", args[0], err)
	}
	var status syscall.WaitStatus
	for err = syscall.EINTR; err == syscall.EINTR; {
		_, err = syscall.Wait4(pid, &status, 0, nil)
	}
	took := time.Since(start)
	if err == nil && status != 0 {
		err = fmt.Errorf("%q failed with wait status %#x", args, status)
	}
	return took, err
}
