package schedule

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"
)

const (
	systemZone    = "/etc/localtime"
	zoneDirectory = "/usr/share/zoneinfo/"
)

// Zone loads the zone that schedules follow, given the value of TZ: that
// zone, else the one in /etc/localtime, else UTC. Unlike time.Local, it does
// not take UTC for a TZ that it cannot load. Root may call it, so TZ cannot
// name a file outside the system's zones.
func Zone(tz string) (*time.Location, error) {
	name := strings.TrimPrefix(tz, ":")
	if name == "" || name == systemZone {
		return localZone()
	}
	zone, err := time.LoadLocation(strings.TrimPrefix(name, zoneDirectory))
	if err != nil || zone == time.Local {
		return nil, fmt.Errorf("cannot load the time zone TZ=%q: give a name such as Europe/Berlin that is in %s (the package tzdata)", tz, zoneDirectory)
	}
	return zone, nil
}

func localZone() (*time.Location, error) {
	data, err := os.ReadFile(systemZone)
	if errors.Is(err, fs.ErrNotExist) {
		return time.UTC, nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot load the time zone: %w", err)
	}
	zone, err := time.LoadLocationFromTZData(systemZone, data)
	if err != nil {
		return nil, fmt.Errorf("cannot load the time zone in %s: %w", systemZone, err)
	}
	return zone, nil
}
