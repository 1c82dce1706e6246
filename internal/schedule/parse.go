// Package schedule reads cron's schedules and says when one is next due.
//
// It decides and keeps no time: the caller has the clock.
package schedule

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Schedule is a set of times on a wall clock. It is plain data.
type Schedule struct {
	Minutes, Hours, Days, Months, Weekdays Set
	// EitherDay is set when both day fields are restricted, so that a day
	// needs to match only one. As in cron, a field that starts with * does
	// not count as restricted.
	EitherDay bool
	// RealTime is set when the minute or the hour starts with *. Such a
	// schedule keeps its pace through a change of the clocks.
	RealTime bool
}

// Set holds the values of one field, a bit for each.
type Set uint64

func (s Set) has(value int) bool { return s&(1<<value) != 0 }

// field is one of the five columns of a schedule.
type field struct {
	name     string
	min, max int
	// words name the values from min on.
	words []string
}

const (
	sunday      = 0
	otherSunday = 7
)

var fields = [...]field{
	{name: "minute", max: 59},
	{name: "hour", max: 23},
	{name: "day of the month", min: 1, max: 31},
	{name: "month", min: 1, max: 12, words: []string{"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"}},
	{name: "day of the week", max: otherSunday, words: []string{"sun", "mon", "tue", "wed", "thu", "fri", "sat"}},
}

// Parse reads five fields, or @daily or one of its kin. It refuses a schedule
// that never fires. An error does not repeat the text.
func Parse(text string) (Schedule, error) {
	text, err := expandShorthand(strings.TrimSpace(text))
	if err != nil {
		return Schedule{}, err
	}
	columns := strings.Fields(text)
	if len(columns) != len(fields) {
		return Schedule{}, fmt.Errorf("a schedule has 5 fields (minute, hour, day of the month, month, day of the week), not %d", len(columns))
	}
	var sets [len(fields)]Set
	for i, f := range fields {
		sets[i], err = f.parse(columns[i])
		if err != nil {
			return Schedule{}, fmt.Errorf("the %s: %w", f.name, err)
		}
	}
	starred := func(i int) bool { return strings.HasPrefix(columns[i], "*") }
	s := Schedule{
		Minutes: sets[0], Hours: sets[1], Days: sets[2], Months: sets[3], Weekdays: sets[4],
		RealTime:  starred(0) || starred(1),
		EitherDay: !starred(2) && !starred(4),
	}
	if s.Weekdays.has(otherSunday) {
		s.Weekdays = s.Weekdays&^(1<<otherSunday) | 1<<sunday
	}
	if !s.fires() {
		return Schedule{}, errors.New("it never fires: none of its months has such a day")
	}
	return s, nil
}

func expandShorthand(text string) (string, error) {
	switch text {
	case "@yearly", "@annually":
		return "0 0 1 1 *", nil
	case "@monthly":
		return "0 0 1 * *", nil
	case "@weekly":
		return "0 0 * * 0", nil
	case "@daily", "@midnight":
		return "0 0 * * *", nil
	case "@hourly":
		return "0 * * * *", nil
	case "@reboot":
		return "", errors.New("@reboot is no schedule: a job without one runs once, at the start")
	}
	if strings.HasPrefix(text, "@") {
		return "", errors.New(`the names are @hourly, @daily, @midnight, @weekly, @monthly, @yearly and @annually; for an interval, use every = "5m"`)
	}
	return text, nil
}

// parse reads a list such as "1,10-20,*/15".
func (f field) parse(list string) (Set, error) {
	var set Set
	for item := range strings.SplitSeq(list, ",") {
		span, stepText, stepped := strings.Cut(item, "/")
		first, last, err := f.span(span, stepped)
		if err != nil {
			return 0, err
		}
		step := 1
		if stepped {
			step, err = f.step(stepText)
			if err != nil {
				return 0, err
			}
		}
		for value := first; value <= last; value += step {
			set |= 1 << value
		}
	}
	return set, nil
}

// span reads "*", "5" or "5-10". With a step, "5" runs to the field's end.
func (f field) span(text string, stepped bool) (first, last int, err error) {
	if text == "*" {
		return f.min, f.max, nil
	}
	firstText, lastText, isRange := strings.Cut(text, "-")
	first, err = f.value(firstText)
	switch {
	case err != nil:
		return 0, 0, err
	case !isRange && stepped:
		return first, f.max, nil
	case !isRange:
		return first, first, nil
	}
	last, err = f.value(lastText)
	if err != nil {
		return 0, 0, err
	}
	if first > last && strings.EqualFold(lastText, "sun") {
		last = otherSunday
	}
	if first > last {
		return 0, 0, fmt.Errorf("the range %q runs backwards; write it as two, with a comma", text)
	}
	return first, last, nil
}

func (f field) value(text string) (int, error) {
	if i := slices.Index(f.words, strings.ToLower(text)); i >= 0 {
		return f.min + i, nil
	}
	n, err := strconv.ParseUint(text, 10, 8)
	if err != nil || int(n) < f.min || int(n) > f.max {
		return 0, fmt.Errorf("%q is not from %d to %d", text, f.min, f.max)
	}
	return int(n), nil
}

// step refuses one that is longer than the field: cron takes */90 for "at
// minute 0", which nobody means.
func (f field) step(text string) (int, error) {
	longest := f.max - f.min + 1
	n, err := strconv.ParseUint(text, 10, 8)
	if err != nil || n == 0 || int(n) > longest {
		return 0, fmt.Errorf(`the step %q is not from 1 to %d; for a longer interval, use every = "90m"`, text, longest)
	}
	return int(n), nil
}

// fires reports whether any day matches. Each date falls on each day of the
// week in some year, so only the lengths of the months can rule all out.
func (s Schedule) fires() bool {
	if s.EitherDay {
		return true
	}
	const leapYear = 2000
	for day := midnight(leapYear, time.January, 1); day.Year() == leapYear; day = day.AddDate(0, 0, 1) {
		if s.Months.has(int(day.Month())) && s.Days.has(day.Day()) {
			return true
		}
	}
	return false
}
