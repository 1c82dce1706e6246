package creds_test

import (
	"maps"
	"sync"
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/testdata/wire"
)

func TestThreadThatDiffersBefore(t *testing.T) {
	var wg sync.WaitGroup
	defer wg.Wait()
	for name, b := range map[string]build{"static": static, "cgo": withCgo, "race": race} {
		for what, want := range map[string]string{
			"saved uid": "has uids", "filesystem gid": "has gids", "groups": "has groups",
			"permitted": "has permitted", "effective": "has effective", "inheritable": "has inheritable",
			"ambient": "has ambient", "bounding": "has bounding", "no_new_privs": "has no_new_privs",
		} {
			overlapping(t, &wg, name+"/"+what, func(t *testing.T) {
				p := start{build: b, setpriv: "--inh-caps +kill"}.run(t)
				p.must(wire.Request{Do: wire.Odd, Call: what})
				p.refuses(permanent(app, everything), "before the change of identity: thread ", want)
			})
		}
	}
}

// /proc does not show keepcaps, so the difference appears only with the drop.
func TestThreadThatDiffersAfter(t *testing.T) {
	eachBuild(t, func(t *testing.T, b build) {
		t.Parallel()
		p := start{build: b}.run(t)
		p.must(wire.Request{Do: wire.Odd, Call: "keepcaps"})
		p.breaksOff(permanent(app, creds.Options{}), "thread ", "has permitted")
	})
}

func TestStalePlanIsRefused(t *testing.T) {
	p := start{}.run(t)
	p.must(wire.Request{Do: wire.Plan, Identity: app})
	p.must(temporary(app, creds.Options{}))
	p.refuses(wire.Request{Do: wire.Apply}, "before the change of identity: the calling thread: has uids")
}

func TestProofCountsTheThreads(t *testing.T) {
	p := start{}.run(t)
	p.must(wire.Request{Do: wire.Park, Count: 110})
	p.dropWithProof(app, creds.Options{}, "read all 1")
}

func TestThreadChurn(t *testing.T) {
	eachBuild(t, func(t *testing.T, b build) {
		p := start{build: b}.run(t)
		o := creds.Options{Capabilities: netBind, NoNewPrivs: true}
		want := p.mainThread().afterPermanent(app, o)
		p.must(wire.Request{Do: wire.Churn, Count: 200})
		for range 3 {
			p.must(temporary(app, creds.Options{Capabilities: netBind}))
			p.must(restore)
		}
		p.must(permanent(app, o))
		p.must(wire.Request{Do: wire.Settle})
		p.is(want)
	})
}

func TestThreadThatDiffersAmidChurn(t *testing.T) {
	for name, b := range map[string]build{"static": static, "cgo": withCgo} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := start{build: b}.run(t)
			p.must(wire.Request{Do: wire.Churn, Count: 200})
			p.must(wire.Request{Do: wire.Odd, Call: "saved uid"})
			p.says(p.ask(permanent(app, creds.Options{})), "before the change", "has uids")
		})
	}
}

func TestThreadHeldInsideMalloc(t *testing.T) {
	p := start{build: withCgo, through: []string{"env", "MALLOC_ARENA_MAX=1"}}.run(t)
	p.must(wire.Request{Do: wire.MallocLoop})
	p.must(wire.Request{Do: wire.Park, Count: 300})
	p.drop(app, everything)
}

func TestThreadThatBlocksEverySignal(t *testing.T) {
	t.Parallel()
	p := start{build: withCgo}.run(t)
	p.must(wire.Request{Do: wire.Odd, Call: "deaf"})
	p.refuses(permanent(app, everything), "does not answer signal 33", "before starting threads")
}

func TestWithoutProc(t *testing.T) {
	for name, mounts := range map[string]string{
		"unmounted": noProc,
		// Files that claim whatever one likes prove nothing.
		"imitated": "mount -t tmpfs none /proc; mkdir -p /proc/self/task/1",
	} {
		t.Run(name, func(t *testing.T) {
			p := start{mounts: mounts}.run(t)
			p.roundTrip(app, creds.Options{Capabilities: netBind})
			want := p.mainThread().afterPermanent(app, everything)
			p.dropWithProof(app, everything, "without /proc: read this thread back, and had every thread")
			p.is(want)
		})
	}
}

func TestWithoutProcThreadThatDiffersEndsTheProcess(t *testing.T) {
	for _, r := range []wire.Request{
		{Do: wire.Odd, Call: "real uid"},
		{Do: wire.Odd, Call: "groups"},
		{Do: wire.Odd, Call: "keepcaps"},
		{Do: wire.Odd, Call: "no_new_privs"},
		{Do: wire.InjectOdd, Call: "setresuid"},
		{Do: wire.InjectOdd, Call: "setresgid"},
		{Do: wire.InjectOdd, Call: "setgroups"},
	} {
		t.Run(string(r.Do)+" "+r.Call, func(t *testing.T) {
			p := start{mounts: noProc, setpriv: "--clear-groups"}.run(t)
			p.must(r)
			if reply, died := p.attempt(permanent(app, creds.Options{})); died == nil {
				t.Errorf("the process lived, with %+v", reply)
			}
		})
	}
}

// No call returns these, so they cannot be compared, only overwritten.
func TestWithoutProcHiddenDifferenceIsOverwritten(t *testing.T) {
	for _, what := range []string{"inheritable", "saved uid", "saved gid"} {
		t.Run(what, func(t *testing.T) {
			p := start{mounts: noProc}.run(t)
			want := p.mainThread().afterTemporary(app, creds.Options{})
			p.must(wire.Request{Do: wire.Odd, Call: what})
			p.must(temporary(app, creds.Options{}))
			p.is(want)
		})
	}
}

func TestCgoNeedsProcUnlessExecFollows(t *testing.T) {
	for name, s := range map[string]start{
		"unmounted":             {build: withCgo, mounts: noProc},
		"another PID namespace": {build: withCgo, attr: syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID}},
	} {
		t.Run(name, func(t *testing.T) {
			p := s.run(t)
			p.refuses(permanent(app, everything), "links cgo", "CGO_ENABLED=0")
			p.must(temporary(app, creds.Options{ExecFollows: true}))
			p.dropAndExec(app, "the only one that outlives exec")
		})
	}
}

func TestProcOfAnotherPIDNamespaceServesWithoutCgo(t *testing.T) {
	start{attr: syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID}}.run(t).dropAndExec(app, "threads back from /proc")
}

func (p *probe) dropAndExec(id creds.Identity, proof string) {
	p.Helper()
	o := everything
	o.ExecFollows = true
	want := p.mainThread().afterPermanent(id, o)
	p.dropWithProof(id, o, proof)
	if got := p.mainThread(); !maps.Equal(got, want) {
		p.Errorf("before exec: got %v, want %v", got, want)
	}
	p.must(wire.Request{Do: wire.Exec})
	p.is(want)
}
