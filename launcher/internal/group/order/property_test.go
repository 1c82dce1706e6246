package order

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A trial is a System that keeps its own account of the processes, and checks each
// request against it.
type trial struct {
	*world
	rand      *rand.Rand
	members   map[string]Member
	alive     map[string]bool
	told      map[string]bool // to stop
	satisfies map[string]bool // an `after`
	up        map[string]bool
	started   map[string]bool
	stopBegan bool
}

func TestRandomGraphsCrashesAndStops(t *testing.T) {
	for seed := range uint64(2000) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { runTrial(t, seed) })
	}
}

func runTrial(t *testing.T, seed uint64) {
	tr := &trial{
		world: &world{t: t}, rand: rand.New(rand.NewPCG(seed, 0)), members: map[string]Member{},
		alive: map[string]bool{}, told: map[string]bool{}, satisfies: map[string]bool{}, up: map[string]bool{}, started: map[string]bool{},
	}
	tr.Machine = New(tr.randomGraph(), Options{}, tr)
	tr.Tick()
	for range tr.rand.IntN(80) {
		tr.randomEvent()
		tr.checkNothingIsHeldBack()
	}
	tr.stopBegan = true
	tr.Signalled(unix.SIGTERM)
	for len(tr.alive) > 0 {
		if tr.Done() || len(tr.told) == 0 {
			t.Fatalf("left running: %v", tr.alive)
		}
		tr.pass(time.Minute)
		tr.end(tr.pick(tr.told), tr.rand.IntN(2))
	}
	if !tr.Done() {
		t.Fatal("no process is left, and it is not done")
	}
}

func (tr *trial) randomGraph() (members []Member) {
	for i := range 1 + tr.rand.IntN(10) {
		mb := Member{Name: fmt.Sprint("m", i)}
		for _, earlier := range members {
			if tr.rand.IntN(4) == 0 {
				mb.After = append(mb.After, earlier.Name)
			}
		}
		switch tr.rand.IntN(6) {
		case 0:
			mb.Job = &Job{}
		case 1:
			mb.Job = &Job{Every: time.Minute, AtStart: tr.rand.IntN(2) == 0}
		case 2, 3:
			mb.Optional = true
		}
		members = append(members, mb)
		tr.members[mb.Name] = mb
	}
	tr.rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	return members
}

func (tr *trial) pick(set map[string]bool) string {
	names := slices.Sorted(maps.Keys(set))
	return names[tr.rand.IntN(len(names))]
}

func (tr *trial) randomEvent() {
	event := tr.rand.IntN(20)
	if len(tr.alive) == 0 || event < 3 {
		tr.pass(40 * time.Second)
		return
	}
	name := tr.pick(tr.alive)
	isJob := tr.members[name].Job != nil
	switch {
	case event == 3, isJob && event < 7:
		tr.end(name, 1)
	case isJob, tr.told[name]:
		tr.end(name, 0)
	case event < 7: // a crash, which its supervisor answers with a restart
		delete(tr.up, name)
		tr.Changed(name, Progress{Resting: true})
	default:
		tr.up[name], tr.satisfies[name] = true, true
		tr.ready(name)
	}
}

func (tr *trial) end(name string, status int) {
	mb := tr.members[name]
	delete(tr.alive, name)
	delete(tr.told, name)
	delete(tr.up, name)
	if mb.Job != nil && status == 0 {
		tr.satisfies[name] = true
	}
	if mb.Job == nil && !mb.Optional {
		tr.stopBegan = true
	}
	tr.exit(name, status)
}

func (tr *trial) afterIsMet(name string) bool {
	return !slices.ContainsFunc(tr.members[name].After, func(need string) bool {
		if job := tr.members[need].Job; job != nil && job.Every > 0 {
			return !tr.afterIsMet(need)
		}
		return !tr.satisfies[need]
	})
}

func (tr *trial) comesAfter(name, other string) bool {
	return slices.ContainsFunc(tr.members[name].After, func(need string) bool { return need == other || tr.comesAfter(need, other) })
}

func (tr *trial) repeats(name string) bool {
	job := tr.members[name].Job
	return job != nil && job.Every > 0
}

func (tr *trial) checkNothingIsHeldBack() {
	for name := range tr.members {
		if !tr.stopBegan && !tr.repeats(name) && tr.afterIsMet(name) && !tr.started[name] {
			tr.t.Fatalf("%s could have started", name)
		}
	}
}

func (tr *trial) Start(name string) error {
	switch {
	case !tr.afterIsMet(name):
		tr.t.Fatalf("%s starts before what it waits for", name)
	case tr.stopBegan:
		tr.t.Fatalf("%s starts during the stop", name)
	case tr.alive[name], tr.started[name] && !tr.repeats(name):
		tr.t.Fatalf("%s starts twice", name)
	}
	tr.started[name] = true
	if tr.rand.IntN(40) == 0 {
		return errors.New("cannot fork")
	}
	tr.alive[name] = true
	return nil
}

func (tr *trial) Stop(name string) {
	if !tr.alive[name] || !tr.stopBegan {
		tr.t.Fatalf("%s is stopped for no reason", name)
	}
	for other := range tr.alive {
		mustGoFirst := tr.members[other].Job != nil || tr.comesAfter(other, name)
		if tr.members[name].Job == nil && mustGoFirst {
			tr.t.Fatalf("%s is stopped before %s", name, other)
		}
	}
	tr.told[name] = true
}

func (tr *trial) Notify(message string, _ ...int) {
	tr.stopBegan = tr.stopBegan || message == "STOPPING=1"
	for name, mb := range tr.members {
		if strings.HasPrefix(message, "READY=1") && mb.Job == nil && !mb.Optional && !tr.up[name] {
			tr.t.Fatalf("READY=1 before %s is ready", name)
		}
	}
}
