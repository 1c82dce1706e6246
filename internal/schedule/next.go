package schedule

import "time"

// A reading of a wall clock is held as the time in UTC that reads the same,
// where no day has an hour more or less.

// Next returns the first time after t at which a parsed schedule is due, on
// the clocks of t's zone.
//
// A fixed time is due when the clocks first reach or pass it, so one that a
// change of the clocks skips or repeats is due once. A RealTime schedule is
// due whenever they show one of its times.
func (s Schedule) Next(t time.Time) time.Time {
	p := periodAt(t)
	shown := p.reading(t)
	if !s.RealTime {
		shown = latestReading(t)
	}
	for {
		due := p.instant(s.nextReading(shown))
		if due.Before(p.start) {
			return p.start
		}
		if p.end.IsZero() || due.Before(p.end) {
			return due.In(t.Location())
		}
		change := p.end
		p = periodAt(change)
		p.start = change
		if s.RealTime {
			shown = p.reading(change).Add(-time.Second)
		}
	}
}

// period is a stretch of time in which a zone's clocks do not change. A zero
// start or end means that there is none.
type period struct {
	start, end time.Time
	offset     time.Duration
}

func periodAt(t time.Time) period {
	_, seconds := t.Zone()
	start, end := t.ZoneBounds()
	// Where a zone's rule gives the bounds, Go ends each year after 365
	// days, so on the last day of a leap year the end has already passed.
	if !end.IsZero() && !end.After(t) {
		end = end.Add(24 * time.Hour)
	}
	return period{start: start, end: end, offset: time.Duration(seconds) * time.Second}
}

func (p period) reading(t time.Time) time.Time { return t.UTC().Add(p.offset) }

func (p period) instant(reading time.Time) time.Time { return reading.Add(-p.offset) }

// latestReading returns the latest that the clocks have shown by t. That is
// not what they show at t if they have just been put back.
func latestReading(t time.Time) time.Time {
	p := periodAt(t)
	now := p.reading(t)
	if p.start.IsZero() {
		return now
	}
	justBefore := p.start.Add(-time.Second)
	earlier := periodAt(justBefore).reading(justBefore)
	if earlier.After(now) {
		return earlier
	}
	return now
}

// nextReading returns the first matching minute after a reading.
func (s Schedule) nextReading(after time.Time) time.Time {
	r := after.Truncate(time.Minute).Add(time.Minute)
	for {
		switch {
		case !s.Months.has(int(r.Month())):
			r = midnight(r.Year(), r.Month()+1, 1)
		case !s.matchesDay(r):
			r = midnight(r.Year(), r.Month(), r.Day()+1)
		case !s.Hours.has(r.Hour()):
			r = r.Truncate(time.Hour).Add(time.Hour)
		case !s.Minutes.has(r.Minute()):
			r = r.Add(time.Minute)
		default:
			return r
		}
	}
}

func (s Schedule) matchesDay(r time.Time) bool {
	ofMonth, ofWeek := s.Days.has(r.Day()), s.Weekdays.has(int(r.Weekday()))
	if s.EitherDay {
		return ofMonth || ofWeek
	}
	return ofMonth && ofWeek
}

func midnight(year int, month time.Month, day int) time.Time {
	return time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
}
