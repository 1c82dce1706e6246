package chown

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A name takes microseconds on a local disk, and a round trip or two on a network.
// One slow name may only mean that the walker lost its core for a moment.
const (
	slowStep        = 250 * time.Microsecond
	slowStepsToGrow = 3
)

// A pool holds the walkers of a job. It starts with enough to keep the cores busy,
// and grows while they spend their time waiting for the file system.
type pool struct {
	idle    chan *walker // its capacity is the limit on walkers
	busy    sync.WaitGroup
	began   time.Time
	atStart int
	size    atomic.Int32
}

func (p *pool) start(j *job, limit int) {
	p.idle, p.began = make(chan *walker, limit), time.Now()
	// Spare walkers keep a core busy while one waits for the disk.
	p.atStart = min(2*runtime.GOMAXPROCS(0), limit)
	for range p.atStart {
		p.grow(j)
	}
}

func (p *pool) grow(j *job) {
	if size := p.size.Load(); int(size) < cap(p.idle) && p.size.CompareAndSwap(size, size+1) {
		p.idle <- &walker{job: j}
	}
}

func (p *pool) anyIdle() bool { return len(p.idle) > 0 }

// take returns an idle walker, which the caller must assign, or nil.
func (p *pool) take() *walker {
	select {
	case w := <-p.idle:
		return w
	default:
		return nil
	}
}

// assign starts w on d. The descriptor is now w's to close.
func (w *walker) assign(d *directory) {
	w.walkers.busy.Go(func() {
		w.walk(d)
		w.walkers.idle <- w
	})
}

// lap returns the time since its last call, for one reading of the clock.
func (w *walker) lap() time.Duration {
	before := w.lastLap
	w.lastLap = time.Since(w.walkers.began)
	return w.lastLap - before
}

// noteLatency takes the time that one name took.
func (w *walker) noteLatency(took time.Duration) {
	if took < slowStep {
		w.slowSteps = 0
		return
	}
	w.slowSteps++
	if w.slowSteps >= slowStepsToGrow && !w.walkers.anyIdle() {
		w.walkers.grow(w.job)
	}
}

// stop ends as many threads as the pool grew by. Go keeps a thread for each call
// that ever waited at once, and a supervisor would hold them for good.
func (p *pool) stop() {
	var ended []int
	done := make(chan struct{})
	defer close(done)
	for len(ended) < int(p.size.Load())-p.atStart {
		own := make(chan int)
		go endThread(own, done)
		if tid := <-own; tid != 0 {
			ended = append(ended, tid)
		}
	}
	// A thread on its way out is still root, and the drop can no longer reach it.
	// A tracer can keep it in view, hence the limit; the drop then checks it.
	pid, deadline := unix.Getpid(), time.Now().Add(10*time.Second)
	for _, tid := range ended {
		for unix.Tgkill(pid, tid, 0) == nil && time.Now().Before(deadline) {
			time.Sleep(100 * time.Microsecond)
		}
	}
}

// endThread sends its thread's ID and returns while locked to it, which makes Go
// end that thread. The main one cannot end: it sends 0 and stands aside until done.
func endThread(tid chan<- int, done <-chan struct{}) {
	runtime.LockOSThread()
	if own := unix.Gettid(); own != unix.Getpid() {
		tid <- own
		return
	}
	defer runtime.UnlockOSThread()
	tid <- 0
	<-done
}
