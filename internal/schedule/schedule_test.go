package schedule

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata" // The tests do not depend on the machine's zones.
)

func TestParseRefuses(t *testing.T) {
	for text, want := range map[string]string{
		"":               "5 fields",
		"* * * *":        "not 4",
		"0 * * * * *":    "not 6",
		"60 * * * *":     `the minute: "60" is not from 0 to 59`,
		"+5 * * * *":     "the minute",
		"* 24 * * *":     "the hour",
		"* * 0 * *":      "the day of the month",
		"* * * smarch *": "the month",
		"* * * * 8":      "the day of the week",
		"1,,2 * * * *":   `"" is not`,
		"*/0 * * * *":    "the step",
		"*/90 * * * *":   "use every",
		"0 22-2 * * *":   "runs backwards",
		"0 0 30 2 *":     "never fires",
		"0 0 31 4,6 */2": "never fires",
		"@reboot":        "runs once",
		"@every 5m":      "use every",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) = %v, want an error with %q", text, err, want)
		}
	}
}

func TestNext(t *testing.T) {
	const layout = "2006-01-02 15:04 -07"
	for _, c := range []struct {
		name, text, zone, from string
		want                   []string
	}{
		{"steps", "*/20 * * * *", "UTC", "2027-01-01 00:20 +00", []string{"2027-01-01 00:40 +00", "2027-01-01 01:00 +00"}},
		{"7 is Sunday", "0 0 * * 7", "UTC", "2027-01-01 00:00 +00", []string{"2027-01-03 00:00 +00"}},
		{"a range ends on Sunday", "0 0 * * SAT-sun", "UTC", "2027-01-01 00:00 +00", []string{"2027-01-02 00:00 +00", "2027-01-03 00:00 +00", "2027-01-09 00:00 +00"}},
		{"either day", "0 0 5 * mon", "UTC", "2027-01-01 00:00 +00", []string{"2027-01-04 00:00 +00", "2027-01-05 00:00 +00"}},
		{"a starred day needs both", "0 0 */2 * mon", "UTC", "2027-01-01 00:00 +00", []string{"2027-01-11 00:00 +00"}},
		{"leap day", "0 0 29 2 *", "UTC", "2096-03-01 00:00 +00", []string{"2104-02-29 00:00 +00"}},
		{"skipped", "30 2 * * *", "Europe/Berlin", "2027-03-27 12:00 +01", []string{"2027-03-28 03:00 +02", "2027-03-29 02:30 +02"}},
		{"repeated", "30 2 * * *", "Europe/Berlin", "2027-10-30 12:00 +02", []string{"2027-10-31 02:30 +02", "2027-11-01 02:30 +01"}},
		{"started in the repeat", "30 2 * * *", "Europe/Berlin", "2027-10-31 02:10 +01", []string{"2027-11-01 02:30 +01"}},
		{"real time, forward", "30 * * * *", "Europe/Berlin", "2027-03-28 01:30 +01", []string{"2027-03-28 03:30 +02"}},
		{"real time, back", "@hourly", "Europe/Berlin", "2027-10-31 01:30 +02", []string{"2027-10-31 02:00 +02", "2027-10-31 02:00 +01", "2027-10-31 03:00 +01"}},
		{"the end of a leap year", "@daily", "Europe/Berlin", "2040-12-30 12:00 +01", []string{"2040-12-31 00:00 +01", "2041-01-01 00:00 +01", "2041-01-02 00:00 +01"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, err := Parse(c.text)
			if err != nil {
				t.Fatal(err)
			}
			zone, err := Zone(c.zone)
			if err != nil {
				t.Fatal(err)
			}
			at, err := time.Parse(layout, c.from)
			if err != nil {
				t.Fatal(err)
			}
			for _, want := range c.want {
				at = s.Next(at.In(zone))
				if got := at.Format(layout); got != want {
					t.Fatalf("got %s, want %s", got, want)
				}
			}
		})
	}
}

func TestZone(t *testing.T) {
	for _, tz := range []string{"Asia/Tokyo", ":Asia/Tokyo", "/usr/share/zoneinfo/Asia/Tokyo"} {
		if zone, err := Zone(tz); err != nil || zone.String() != "Asia/Tokyo" {
			t.Errorf("Zone(%q) = %v, %v", tz, zone, err)
		}
	}
	for _, tz := range []string{"Mars/Olympus", "Local", "/etc/passwd", "../../../etc/localtime"} {
		if zone, err := Zone(tz); err == nil {
			t.Errorf("Zone(%q) = %v, want an error", tz, zone)
		}
	}
}

// Whatever Parse accepts is due at some later time.
func FuzzParse(f *testing.F) {
	for _, text := range []string{"* * * * *", "@weekly", "1-5/2,9 0 29 feb */7", "5/15 0 31 * fri-sun"} {
		f.Add(text)
	}
	from := time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := Parse(text)
		if err == nil && !s.Next(from).After(from) {
			t.Errorf("%q is next due at %v", text, s.Next(from))
		}
	})
}
