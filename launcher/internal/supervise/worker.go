package supervise

import "time"

// A worker does for the loop what can wait on the outside, such as a lookup on a
// share that hangs. It does one job at a time, so a hang costs one thread in all.
// Only its latest job counts.
type worker struct {
	jobs    chan job
	results chan jobResult
	latest  int
}

type job struct {
	id int
	// do must not touch the loop. It returns what is then to be done on the loop.
	do func() (then func())
}

type jobResult struct {
	id   int
	then func()
}

func startWorker(wake func()) *worker {
	w := &worker{jobs: make(chan job, 1), results: make(chan jobResult, 1)}
	go func() {
		for j := range w.jobs {
			w.results <- jobResult{j.id, j.do()}
			wake()
		}
	}()
	return w
}

func (w *worker) start(do func() (then func())) {
	w.cancel()
	w.jobs <- job{w.latest, do}
}

// cancel and collect do nothing for a nil worker.
func (w *worker) cancel() {
	if w == nil {
		return
	}
	w.latest++
	select {
	case <-w.jobs: // the worker has not come to it
	default:
	}
}

func (w *worker) collect() {
	if w != nil && len(w.results) > 0 {
		if r := <-w.results; r.id == w.latest {
			r.then()
		}
	}
}

// finish runs a last job, and waits for it, but not past the deadline.
func (w *worker) finish(do func(), deadline time.Time) {
	w.start(func() func() { do(); return nil })
	for late := time.After(time.Until(deadline)); ; {
		select {
		case r := <-w.results:
			if r.id == w.latest {
				return
			}
		case <-late:
			return
		}
	}
}
