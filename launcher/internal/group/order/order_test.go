package order

import (
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestStartsInOrderAndStopsInReverse(t *testing.T) {
	w := newWorld(t, Options{}, service("main", "migrate"), service("db"), service("cache"),
		job("migrate", Job{}, "db"), job("tidy", Job{Every: time.Minute, AtStart: true}, "main"))
	w.expect("start db", "start cache")
	w.ready("db", "cache")
	w.expect("start migrate")
	w.ready("migrate") // it has started, and has not succeeded
	w.expect()
	w.exit("migrate", 0)
	w.expect("start main")
	w.expectNotified()
	w.ready("main")
	w.expect("start tidy")
	w.expectNotified("READY=1")

	w.Signalled(unix.SIGTERM)
	w.expect("stop tidy")
	w.expectNotified("STOPPING=1")
	w.pass(time.Hour)
	w.exit("tidy", 0)
	w.expect("stop main", "stop cache")
	w.exit("main", 3)
	w.expect("stop db")
	w.exit("db", 4)
	w.exit("cache", 0)
	w.expectDone(3)
}

func TestTheFirstRequiredServiceToEndDecides(t *testing.T) {
	w := newWorld(t, Options{}, service("main"), service("php"), Member{Name: "extra", Optional: true})
	w.ready("main", "php", "extra")
	w.expect("start main", "start php", "start extra")
	w.exit("extra", 9)
	w.expect()
	if !w.Report().Healthy() {
		t.Error("an optional service has made the group unhealthy")
	}
	w.exit("php", 7)
	w.expect("stop main")
	w.expectWarning("php: ended with status 7; stopping the others")
	w.Signalled(unix.SIGTERM)
	w.exit("main", 0)
	w.expectDone(7)
}

func TestAFailedJobFailsWhatWaitsForIt(t *testing.T) {
	w := newWorld(t, Options{}, service("main", "migrate"), service("db"), job("migrate", Job{}))
	w.exit("migrate", 5)
	w.expect("start db", "start migrate", "stop db")
	w.expectWarning("main: not started, because it waits for migrate")
	w.exit("db", 0)
	w.expectDone(5)
}

func TestStatusWithoutMain(t *testing.T) {
	for _, status := range []int{0, 137} {
		w := newWorld(t, Options{}, service("a"), job("once", Job{}))
		w.exit("once", 1)
		w.Signalled(unix.SIGQUIT)
		w.exit("a", status)
		w.expectDone(status)
	}
	w := newWorld(t, Options{}, job("a", Job{}), job("b", Job{}))
	w.exit("a", 2)
	w.exit("b", 0)
	w.expectDone(2)
}

func TestAStopBeforeMainHasStarted(t *testing.T) {
	for managed, status := range map[bool]int{false: 143, true: 0} {
		w := newWorld(t, Options{Managed: managed}, service("main", "db"), service("db"))
		w.Signalled(unix.SIGTERM)
		w.ready("db")
		w.exit("db", 0)
		w.expect("start db", "stop db")
		w.expectDone(status)
	}
}

func TestSignals(t *testing.T) {
	w := newWorld(t, Options{}, service("main"), service("php"))
	w.Signalled(unix.SIGHUP)
	w.Signalled(unix.SIGQUIT)
	w.expect("start main", "start php", "HUP main", "QUIT main")

	w = newWorld(t, Options{}, service("main"), Member{Name: "a", HasReload: true}, Member{Name: "b", HasReload: true})
	w.ready("main", "a", "b")
	w.Signalled(unix.SIGHUP)
	w.expect("start main", "start a", "start b", "reload a", "reload b")
	w.Reloaded("a", "")
	w.expectNotified("READY=1", "RELOADING=1")
	w.Reloaded("b", "bad config")
	w.expectNotified("READY=1")
	w.expect("reload ended: b: bad config")
}

func TestThenReloadFollowsSuccessAndWaitsUntilTheServiceIsReady(t *testing.T) {
	w := newWorld(t, Options{}, service("main"), job("renew", Job{Every: time.Hour, AtStart: true, ThenReload: []string{"main"}}))
	w.exit("renew", 0)
	w.expect("start main", "start renew")
	w.ready("main")
	w.expect("reload main")
	w.pass(time.Hour)
	w.exit("renew", 1)
	w.pass(time.Hour)
	w.expect("start renew", "start renew")
	w.exit("renew", 0)
	w.expect("reload main")
}

func TestRunsNeverOverlapAndTimeOut(t *testing.T) {
	w := newWorld(t, Options{}, job("j", Job{Every: time.Minute, Timeout: 90 * time.Second}))
	w.expect()
	w.pass(time.Minute)
	w.pass(time.Minute)
	w.expect("start j")
	w.expectWarning("j: skipping a run")
	if wake := w.Wake(); wake != (Time{Elapsed: 150 * time.Second}) {
		t.Fatalf("it wakes at %v", wake)
	}
	w.pass(30 * time.Second)
	w.expect("stop j")
	w.exit("j", 0)
	w.expectWarning("timeout of 1m30s")
	got := w.Report().Jobs[0]
	if got.Runs != 1 || got.Skipped != 1 || *got.LastStatus != StatusTimedOut || got.Next.Format(time.TimeOnly) != "00:03:30" {
		t.Errorf("the report is %+v", got)
	}
}

func TestOneLateRunAfterASuspendOrAStep(t *testing.T) {
	for name, j := range map[string]Job{"schedule": cron(t, "*/5 * * * *"), "every": {Every: 5 * time.Minute}} {
		w := newWorld(t, Options{}, job(name, j))
		w.pass(24 * time.Hour)
		w.exit(name, 0)
		w.Tick()
		w.expect("start " + name)
	}
}

func TestTheClockIsSteppedBack(t *testing.T) {
	w := newWorld(t, Options{}, job("j", cron(t, "5 0 * * *")))
	w.pass(5 * time.Minute)
	w.exit("j", 0)
	w.stepClock(-time.Hour)
	w.pass(2 * time.Hour)
	w.expect("start j")
	w.stepClock(-48 * time.Hour)
	if next := w.Wake().Wall.Format(time.DateTime); next != "2026-12-31 00:05:00" {
		t.Errorf("after a long step it is due at %s", next)
	}
}

func TestNothingWakesServices(t *testing.T) {
	if wake := newWorld(t, Options{}, service("a"), service("b")).Wake(); wake != (Time{}) {
		t.Errorf("it wakes at %v", wake)
	}
}

func TestTheWatchdogNeedsEveryRequiredService(t *testing.T) {
	w := newWorld(t, Options{Watchdog: 3 * time.Second},
		Member{Name: "a", HasHealth: true}, Member{Name: "b", HasHealth: true}, Member{Name: "c", HasHealth: true, Optional: true})
	for _, name := range []string{"a", "a", "c"} {
		w.Heard(name, "WATCHDOG=1", nil)
	}
	w.pass(time.Minute)
	w.expectNotified()
	w.Heard("b", "WATCHDOG=1", nil)
	w.Heard("b", "WATCHDOG=1", nil)
	w.expectNotified("WATCHDOG=1")

	w = newWorld(t, Options{Watchdog: 3 * time.Second}, job("j", Job{Every: time.Hour}))
	w.pass(w.Wake().Elapsed)
	w.expectNotified("WATCHDOG=1", "READY=1", "WATCHDOG=1")
}

func TestOnlyMainSpeaksForTheUnit(t *testing.T) {
	w := newWorld(t, Options{}, service("main"), service("php"))
	w.ready("main")
	for _, name := range []string{"main", "php"} {
		w.Heard(name, "READY=1\nSTOPPING=1\nFDSTORE=1\nSTATUS=busy", nil)
	}
	if want := "STATUS=1 of 2 services running; main: busy; php: starting"; !slices.Contains(w.notified, want) {
		t.Errorf("systemd heard\n%s\nwant %s", strings.Join(w.notified, "\n"), want)
	}
	w.expectNotified("FDSTORE=1")
}
