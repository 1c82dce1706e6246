package group

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
	_ "time/tzdata" // The test does not depend on the machine's zones.

	netresearch "github.com/netresearch/go-cron"
	robfig "github.com/robfig/cron/v3"

	"github.com/stepdown-project/stepdown/internal/schedule"
)

// Among these, clocks change at midnight, by half an hour, by two hours and by a day.
var zones = []string{
	"UTC", "Europe/Berlin", "America/New_York", "America/Santiago", "America/Havana", "Australia/Lord_Howe",
	"Antarctica/Troll", "Africa/Casablanca", "Asia/Kathmandu", "Pacific/Apia", "Pacific/Chatham",
}

type sample struct {
	text    string
	ours    schedule.Schedule
	from    time.Time
	isFixed bool
}

// randomSample starts shortly before a change of the clocks, if the zone has any,
// and prefers the hours at which they change. The day fields get no */N, which
// robfig/cron takes for restricted and cron does not.
func randomSample(t *testing.T, r *rand.Rand) sample {
	column := func(low, high int, starSteps bool) string {
		var items []string
		for range 1 + r.IntN(2) {
			first := low + r.IntN(high-low)
			last := first + 1 + r.IntN(high-first)
			step := 1 + r.IntN(min(4, last-first)) // go-cron refuses a longer one
			items = append(items, []string{fmt.Sprint(first), fmt.Sprintf("%d-%d", first, last), fmt.Sprintf("%d-%d/%d", first, last, step)}[r.IntN(3)])
		}
		if starSteps && r.IntN(5) == 0 {
			return fmt.Sprintf("*/%d", 1+r.IntN(high-low))
		}
		return strings.Join(items, ",")
	}
	mostlyAny := func(text string) string { return []string{text, "*", "*", "*"}[r.IntN(4)] }
	minute, hour := column(0, 59, true), column(0, []int{3, 3, 23}[r.IntN(3)], true)
	s := sample{isFixed: minute[0] != '*' && hour[0] != '*'}
	s.text = strings.Join([]string{minute, hour, mostlyAny(column(1, 28, false)), mostlyAny(column(1, 12, true)), mostlyAny(column(0, 6, false))}, " ")
	var err error
	s.ours, err = schedule.Parse(s.text)
	must(t, err)
	zone, err := schedule.Zone(zones[r.IntN(len(zones))])
	must(t, err)
	s.from = time.Date(2010+r.IntN(35), time.Month(1+r.IntN(12)), 15, 0, 0, 0, 0, zone)
	if _, change := s.from.ZoneBounds(); !change.IsZero() {
		s.from = change
	}
	s.from = s.from.Add(time.Duration(r.IntN(8*3600)-7*3600) * time.Second)
	return s
}

// The oracle is a cron daemon in miniature. It looks at the clock each minute, and
// robfig/cron says which readings match.
func TestSchedulesAgreeWithAClockThatIsWatched(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(1, 2))
	reading := func(at time.Time) time.Time {
		return time.Date(at.Year(), at.Month(), at.Day(), at.Hour(), at.Minute(), 0, 0, time.UTC)
	}
	var runs int
	for range 1500 {
		s := randomSample(t, r)
		theirs, err := robfig.ParseStandard("TZ=UTC " + s.text)
		must(t, err)
		begin := s.from.Truncate(time.Minute).Add(-3 * time.Hour)
		next, nextReading := s.ours.Next(s.from), theirs.Next(reading(begin).Add(-time.Minute))
		previous := reading(begin).Add(-time.Minute)
		for at := begin; at.Before(s.from.Add(30 * time.Hour)); at = at.Add(time.Minute) {
			now := reading(at)
			if clocksChanged := now.Sub(previous) != time.Minute; clocksChanged && !s.isFixed {
				nextReading = theirs.Next(now.Add(-time.Minute))
			}
			previous = now
			due := !now.Before(nextReading)
			if due {
				nextReading = theirs.Next(now)
			}
			if at.After(s.from) && due != next.Equal(at) {
				t.Fatalf("%q from %v in %v: at %v the oracle says %t, and we are next due at %v", s.text, s.from, at.Location(), at, due, next)
			}
			if next.Equal(at) {
				next = s.ours.Next(at)
				runs++
			}
		}
	}
	if runs < 10_000 {
		t.Errorf("only %d runs were compared", runs)
	}
}

// The libraries have rules of their own for a day on which the clocks change, so
// they are asked only where no change lies between the question and either answer.
func TestSchedulesAgreeWithTwoLibraries(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(3, 4))
	eitherDay := netresearch.MustNewParser(netresearch.Minute | netresearch.Hour | netresearch.Dom | netresearch.Month | netresearch.Dow | netresearch.DowOrDom)
	var compared int
	for range 3000 {
		s := randomSample(t, r)
		from := s.from.Add(48 * time.Hour)
		next := s.ours.Next(from)
		if _, change := from.ZoneBounds(); !change.IsZero() && next.Add(24*time.Hour).After(change) {
			continue
		}
		first, err := robfig.ParseStandard(s.text)
		must(t, err)
		second, err := eitherDay.Parse(s.text)
		must(t, err)
		if !first.Next(from).Equal(next) || !second.Next(from).Equal(next) {
			t.Fatalf("%q from %v: we say %v, they say %v and %v", s.text, from, next, first.Next(from), second.Next(from))
		}
		compared++
	}
	if compared < 2000 {
		t.Errorf("only %d were compared", compared)
	}
}
