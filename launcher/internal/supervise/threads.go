package supervise

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
)

// The Go runtime crashes if it is refused a thread, and the service shares our
// process limit. So the supervisor has a fixed need of threads, and meets it
// before the service starts: one goroutine runs at a time, and only the loop, its
// workers and package os/signal ever block in the kernel.

// spareThreads run what the loop's own thread does not. One runs goroutines, one
// waits for the garbage collector's timers, and one stands in for a thread that
// has finished its work but is not yet listed as idle.
const spareThreads = 3

// pinRuntime undoes the host's core count, and the Go variables in our
// environment, which are meant for the service.
func pinRuntime() {
	runtime.GOMAXPROCS(1)
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		debug.SetGCPercent(100)
		debug.SetMemoryLimit(math.MaxInt64)
	}
}

// ReserveThreads fixes the runtime's need of threads, and meets it. workers is the
// number of goroutines, besides the main one, that may wait in the kernel.
func ReserveThreads(workers int) {
	pinRuntime()
	// The runtime has to make n threads if n goroutines each hold one at the same
	// time, and it never ends an idle one.
	n := spareThreads + workers
	var holding sync.WaitGroup
	holding.Add(n)
	for range n {
		go func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			holding.Done()
			holding.Wait()
		}()
	}
	holding.Wait()
}
