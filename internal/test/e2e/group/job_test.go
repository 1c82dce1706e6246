package group

import (
	"encoding/binary"
	"os"
	"testing"
	"time"
)

func TestRunsNeverOverlapAndFailuresEndNothing(t *testing.T) {
	t.Parallel()
	l := start(t, `
		job.busy = { command = sh«mkdir lock || echo overlap; await go; rmdir lock; exit 3», every = "200ms" }
		job.late = { command = ["sleep", "1000"], timeout = "50ms" }`)
	l.expect("^stepdown: .*busy: skipping a run")
	l.expect("^stepdown: .*late: stopped after its timeout of 50ms")
	if busy := l.awaitHealthy().Jobs[0]; busy.Runs != 1 || busy.Skipped == 0 || busy.RunningSince == nil || busy.LastStatus != nil {
		t.Errorf("while it runs, the report is %+v", busy)
	}
	l.touch("go")
	l.expect("^stepdown: .*busy: ended with status 3")
	r := l.awaitStatus("another run", func(r report, healthy bool) bool { return healthy && r.Jobs[0].Runs > 1 })
	if *r.Jobs[0].LastStatus != 3 || *r.Jobs[1].LastStatus != 124 {
		t.Errorf("the report is %+v", r)
	}
	l.never("overlap")
}

func TestAScheduleFollowsTheJobsZone(t *testing.T) {
	t.Parallel()
	l := start(t, `
		env.set.TZ = "Asia/Tokyo"
		job.a = { command = ["true"], schedule = "@daily" }
		job.b = { command = ["true"], schedule = "@daily", env.set.TZ = "Asia/Kolkata" }`)
	for i, job := range l.awaitHealthy().Jobs {
		if want := []string{"15:00:00", "18:30:00"}[i]; job.Next.Format(time.TimeOnly) != want {
			t.Errorf("%s is due at %v, want %s UTC", job.Name, job.Next, want)
		}
	}
}

// The test has a zone of its own, in which the next minute begins in two seconds.
func TestAScheduleFiresOnTheRealClock(t *testing.T) {
	t.Parallel()
	l := configure(t, `job.a = { command = ["echo", "ran"], schedule = "* * * * *" }`)
	cmd := l.command()
	cmd.Env = append(cmd.Env, "ZONEINFO="+l.dir, "TZ=Soon")
	must(t, os.WriteFile(l.dir+"/Soon", fixedZone(uint32(60-(time.Now().Unix()+2)%60)), 0o644))
	l.start(cmd)
	l.expect(`^a \| ran$`)
	if job := l.awaitHealthy().Jobs[0]; job.Runs != 1 || !job.Next.After(time.Now()) {
		t.Errorf("after its run, the report is %+v", job)
	}
}

// fixedZone returns a file in the format of tzfile(5), with one offset and no changes.
func fixedZone(secondsEast uint32) []byte {
	const types, nameLength = 1, 4
	file := append([]byte("TZif"), make([]byte, 16)...)
	for _, number := range []uint32{0, 0, 0, 0, types, nameLength, secondsEast} {
		file = binary.BigEndian.AppendUint32(file, number)
	}
	return append(file, "\x00\x00ABC\x00"...)
}

func TestThenReload(t *testing.T) {
	t.Parallel()
	l := start(t, `
		command = sh«trap 'echo reloaded' USR1; touch up; idle»
		ready.probe = "file://WORK/up"
		reload.signal = "USR1"
		job.renew = { command = ["true"], after = ["main"], then_reload = ["main"], sandbox = {} }`)
	l.expect(`^main \| reloaded`)
}

func TestJobFlagRunsOneJobWithItsOwnSettings(t *testing.T) {
	t.Parallel()
	l := configure(t, `
		command = sh«echo main»
		before = [{ command = sh«echo hook» }]
		env.set = { A = "top", B = "top" }
		[job.j]
		command = sh«echo "$(id -u) $(nice) $A $B."; ls /var 2>/dev/null; exit 6»
		schedule = "@yearly"
		after = ["main"]
		nice = 9
		env = { set.A = "own", unset = ["B"] }
		sandbox = {}`)
	gives(t, l.command("--job", "j"), 6, `\A65534 9 own \.\n\z`)
	gives(t, l.command("--job", "typo"), 125, `typo`)
}
