package strace

// maxHeld bounds what is remembered about threads whose origin is not known yet.
const maxHeld = 1 << 14

// threads works out which thread a line belongs to, and puts a new thread's
// events after the call that made it. strace often logs them first.
type threads struct {
	handle func(Event)

	alive map[int]int // each thread that has shown itself, and its rank by age
	seen  int         // how many have
	alone int         // the thread that lines without an ID were last given to

	expected map[int]bool // made or attached, but yet to show themselves
	newest   int          // the last of those

	spawning map[int]bool // threads inside a clone or fork
	orphans  map[int]bool // threads that one of those calls will turn out to have made
	held     []Event      // the orphans' events
}

func newThreads(handle func(Event)) *threads {
	return &threads{
		handle: handle, alive: map[int]int{}, expected: map[int]bool{}, spawning: map[int]bool{}, orphans: map[int]bool{},
	}
}

func (t *threads) isAlive(pid int) bool { return t.alive[pid] != 0 }

func (t *threads) expect(pid int) {
	if len(t.expected) >= maxHeld { // without -f, no child ever shows itself
		clear(t.expected)
	}
	t.expected[pid], t.newest = true, pid
}

// attach takes a notice on standard error. It comes before the result of the
// call that made the thread, or after it.
func (t *threads) attach(pid int) {
	if _, ok := t.expected[pid]; !ok && !t.isAlive(pid) {
		t.expect(pid)
		t.expected[pid] = false // its origin is still unknown
	}
}

// isFirstThread reports whether pid is the real ID of the thread known as 0: it
// is new, and nothing says that it is a child. A thread that is busy in a call
// cannot start another.
func (t *threads) isFirstThread(pid int, busy bool) bool {
	if pid == 0 || !t.isAlive(0) || t.isAlive(pid) || busy {
		return false
	}
	_, isChild := t.expected[pid]
	return !isChild
}

func (t *threads) nameFirstThread(pid, line int) {
	t.alive[pid] = t.alive[0]
	if t.spawning[0] {
		t.spawning[pid] = true
	}
	delete(t.alive, 0)
	delete(t.spawning, 0)
	t.handle(Event{Kind: Named, PID: pid, Line: line})
}

// resolve returns the thread of a line. strace leaves the ID out while it has
// only one thread, and so that is the oldest: any other has yet to be attached.
func (t *threads) resolve(pid int) int {
	if pid == 0 {
		if !t.isAlive(t.alone) {
			t.alone = t.oldest()
		}
		pid = t.alone
	}
	if !t.isAlive(pid) {
		t.seen++
		t.alive[pid] = t.seen
		if !t.expected[pid] && len(t.spawning) > 0 {
			t.orphans[pid] = true
		}
		delete(t.expected, pid)
	}
	return pid
}

func (t *threads) oldest() int {
	oldest, rank := t.newest, t.seen+1
	for pid, r := range t.alive {
		if r < rank {
			oldest, rank = pid, r
		}
	}
	return oldest
}

func (t *threads) forget(pid int) { delete(t.alive, pid) }

func (t *threads) setSpawning(pid int, inside bool) {
	if inside {
		t.spawning[pid] = true
		return
	}
	delete(t.spawning, pid)
	if len(t.spawning) == 0 {
		t.releaseAll()
	}
}

func (t *threads) deliver(e Event) {
	if e.Kind == Exit {
		t.forget(e.PID)
	}
	if e.Child != 0 && !t.isAlive(e.Child) && !t.orphans[e.Child] {
		t.expect(e.Child)
	}
	t.pass(e)
	if len(t.held) > maxHeld {
		t.releaseAll()
	}
}

// pass hands an event on or holds it back, and frees the events that waited for it.
func (t *threads) pass(e Event) {
	if t.orphans[e.PID] {
		if e.Child != 0 {
			t.orphans[e.Child] = true
		}
		t.held = append(t.held, e)
		return
	}
	t.handle(e)
	if e.Child == 0 || !t.orphans[e.Child] {
		return
	}
	delete(t.orphans, e.Child)
	waiting := t.held
	t.held = nil
	for _, e := range waiting {
		t.pass(e)
	}
}

// releaseAll gives up on learning where the orphans came from.
func (t *threads) releaseAll() {
	if len(t.orphans) == 0 {
		return
	}
	clear(t.orphans)
	for _, e := range t.held {
		t.handle(e)
	}
	t.held = nil
}
