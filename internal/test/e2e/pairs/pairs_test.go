package pairs

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

var all = flag.Bool("all", false, "try each pair on every layout, from every start")

func TestMain(m *testing.M) { testenv.Main(m) }

// service says which descriptors it holds, using only what is built into the shell.
const service = `n=0; held=; while [ $n -lt 40 ]; do [ ! -L /proc/$$/fd/$n ] || held="$held $n"; n=$((n+1)); done; echo "holds$held." >&2`

type pair [2]feature

func (p pair) config() string {
	return fmt.Sprintf("user = 'app'\naccount_groups = false\nif_unprivileged = 'continue'\ncommand = ['%s', '-pc', '%s']\n%s\n%s\n%s\n%s\n",
		cmp.Or(p[0].program, p[1].program, "/bin/sh"), service+p[0].then+p[1].then, p[0].keys, p[1].keys, p[0].tables, p[1].tables)
}

func (p pair) has(name string) bool { return p[0].name == name || p[1].name == name }

// descriptors returns what the service should say.
func (p pair) descriptors() string {
	text := "holds"
	for fd := range 40 {
		if fd < 3+p[0].sockets+p[1].sockets || (slices.Contains(inherited, fd) && !p.has("close_fds")) {
			text += fmt.Sprint(" ", fd)
		}
	}
	return text + "."
}

// A tally shows that the cases are not all refused, or all excused.
type tally struct{ worked, refused, unforeseen, stopped atomic.Int32 }

func TestEveryPairOfFeatures(t *testing.T) {
	testenv.Long(t)
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "setpriv")
	testenv.NeedTool(t, "ip")
	stepdown, dir := testenv.Build(t, "cmd/stepdown"), testenv.Dir(t)

	var counts tally
	t.Cleanup(func() {
		worked, refused, unforeseen, stopped := counts.worked.Load(), counts.refused.Load(), counts.unforeseen.Load(), counts.stopped.Load()
		t.Logf("%d worked, of which %d were also stopped half-way; %d were refused by --check too, and %d only by the launch", worked, stopped, refused, unforeseen)
		if worked+refused > 500 && (worked < refused/2 || stopped < worked/10 || unforeseen > worked/2) {
			t.Error("too few cases tested anything")
		}
	})
	random := rand.New(rand.NewPCG(1, 1))
	for i, a := range features {
		for _, b := range features[i+1:] {
			p := pair{a, b}
			if random.IntN(2) == 0 { // the order of tables is the order of steps
				p = pair{b, a}
			}
			settings := random.Perm(len(layouts) * len(starts))
			moments := rand.New(rand.NewPCG(random.Uint64(), 0))
			if !*all {
				settings = settings[:2]
			}
			t.Run(p[0].name+" and "+p[1].name, func(t *testing.T) {
				t.Parallel()
				for _, n := range settings {
					layout, start := layouts[n%len(layouts)], starts[n/len(layouts)]
					c := trial{p, machine{dir, append(slices.Clone(start.command), stepdown)}, layout.script, &counts}
					if err := c.try(moments.Float64()); err != nil {
						t.Errorf("%s, %s: %v", layout.name, start.name, err)
					}
				}
			})
		}
	}
}

type trial struct {
	pair
	machine
	layout string
	counts *tally
}

// try makes all of the checks. moment is the part of a launch after which TERM comes.
func (c trial) try(moment float64) error {
	var first outcome
	err := onNewMachine(c.machine, c.layout, c.config(), func() (err error) {
		if first, err = c.checkAndLaunch(); err != nil || first.status != 0 {
			return err
		}
		return c.launchAgain(first)
	})
	if err != nil || first.status != 0 || foretellsRefusal(first) {
		return err
	}
	return onNewMachine(c.machine, c.layout, c.config(), func() error {
		return c.stopAndLaunch(1 + time.Duration(moment*float64(first.took)))
	})
}

func foretellsRefusal(o outcome) bool { return strings.Contains(o.text, "the next start will refuse") }

func (c trial) checkAndLaunch() (launch outcome, err error) {
	before, err1 := c.state()
	check, err2 := c.run(0, "--check")
	after, err3 := c.state()
	launch, err4 := c.run(0)
	switch err = cmp.Or(err1, err2, err3, err4); {
	case err != nil:
	case after != before:
		err = fmt.Errorf("--check changed\n%s\ninto\n%s", before, after)
	case strings.Contains(check.text+launch.text, "hunter2"):
		err = fmt.Errorf("a secret was printed:\n%s%s", check.text, launch.text)
	case check.status == 0 && launch.status == 0:
		c.counts.worked.Add(1)
		err = c.worked("the launch", launch)
	case check.status != 0 && launch.status >= 125 && launch.status <= 127:
		c.counts.refused.Add(1)
	case check.status == 0 && launch.status >= 125 && launch.status <= 127 && strings.Contains(check.text, "cannot know"):
		c.counts.unforeseen.Add(1)
	default:
		_, notes, _ := strings.Cut(check.text, "\nNotes\n")
		if check.status != 0 {
			notes = check.text
		}
		err = fmt.Errorf("--check gave %d:\n%sand the launch %d:\n%s", check.status, notes, launch.status, launch.text)
	}
	return launch, err
}

func (c trial) worked(which string, o outcome) error {
	if o.status != 0 || !strings.Contains(o.text, c.descriptors()) {
		return fmt.Errorf("%s gave %d, and should say %q:\n%s", which, o.status, c.descriptors(), o.text)
	}
	return nil
}

func (c trial) launchAgain(first outcome) error {
	before, err1 := c.state()
	second, err2 := c.run(0)
	after, err3 := c.state()
	switch err := cmp.Or(err1, err2, err3); {
	case err != nil:
		return err
	case after != before:
		return fmt.Errorf("the second launch changed\n%s\ninto\n%s", before, after)
	case second.status == 125 && foretellsRefusal(first):
		return nil
	}
	return c.worked("the second launch", second)
}

func (c trial) stopAndLaunch(after time.Duration) error {
	stopped, err1 := c.run(after)
	next, err2 := c.run(0)
	switch err := cmp.Or(err1, err2); {
	case err != nil:
		return err
	case stopped.status == 128+int(unix.SIGTERM):
		c.counts.stopped.Add(1)
	case stopped.status != 0:
		return fmt.Errorf("TERM after %s gave %d:\n%s", after, stopped.status, stopped.text)
	}
	return c.worked(fmt.Sprintf("the launch after TERM at %s", after), next)
}
