package creds

/*
// With cgo the runtime will not make a call on every thread. So all others are
// held in a signal handler until the kernel's count shows that none is missing,
// and then each makes the call. A held thread may own any lock, malloc's
// included: while one is held, this code makes system calls and nothing else.
// libcap's psx allocates at that point, and deadlocks if it shares an arena with
// a held thread.

#define _GNU_SOURCE
#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
	SUMMONS = 33,      // the C library's own signal, which it lets no thread block
	MAX_TID = 1 << 22, // the kernel's PID_MAX_LIMIT
	STALL_MS = 250,
	FUTEX_WAIT_PRIVATE = 128, FUTEX_WAKE_PRIVATE = 129,
};
enum phase { IDLE, GATHERING, CALLING };
enum outcome { DONE, STALLED, FAILED_HERE, FAILED_ELSEWHERE };

static atomic_int phase, caller, inside, held, failure;
static long call[4];

// The kernel's struct sigaction, as far as it is the same everywhere.
static struct action {
#ifdef __mips__
	unsigned flags;
#endif
	void (*handler)(int, siginfo_t *, void *);
	unsigned long rest[8];
} previous;

static int make_call(void) {
	return syscall(call[0], call[1], call[2], call[3], 0L, 0L, 0L) < 0 ? errno : 0;
}

// A summons that arrives late is harmless: it joins whichever round is open.
static void on_summons(int signal, siginfo_t *info, void *context) {
	if (info->si_code != SI_QUEUE) {
		if ((uintptr_t)previous.handler > (uintptr_t)SIG_IGN)
			previous.handler(signal, info, context);
		return;
	}
	int saved = errno;
	inside++;
	if (phase == GATHERING && syscall(SYS_gettid) != caller) {
		held++;
		while (phase == GATHERING)
			syscall(SYS_futex, &phase, FUTEX_WAIT_PRIVATE, GATHERING, NULL);
		int error = phase == CALLING ? make_call() : 0;
		if (error != 0)
			failure = error;
	}
	inside--;
	errno = saved;
}

// sigaction refuses this signal. Go's action for SIGURG has the flags, the full
// mask and the return path that are needed, so it serves as the pattern.
static int install_error;
static void install(void) {
	struct action action;
	install_error = syscall(SYS_rt_sigaction, SIGURG, NULL, &action, _NSIG / 8) ||
		syscall(SYS_rt_sigaction, SUMMONS, NULL, &previous, _NSIG / 8) ? errno : 0;
	action.handler = on_summons;
	if (!install_error && syscall(SYS_rt_sigaction, SUMMONS, &action, NULL, _NSIG / 8))
		install_error = errno;
}

// summon signals each listed thread whose bit in sent is clear.
static void summon(int tasks, uint8_t *sent) {
	struct entry { uint64_t inode, offset; uint16_t size; uint8_t type; char name[]; } *e;
	_Alignas(8) char buf[4096];
	siginfo_t info = {.si_signo = SUMMONS, .si_code = SI_QUEUE};
	lseek(tasks, 0, SEEK_SET);
	for (long n; (n = syscall(SYS_getdents64, tasks, buf, sizeof buf)) > 0;) {
		for (long at = 0; at < n; at += e->size) {
			e = (struct entry *)(buf + at);
			int tid = atoi(e->name), bit = 1 << tid % 8;
			if (tid > 0 && tid < MAX_TID && tid != caller && !(sent[tid / 8] & bit) &&
			    syscall(SYS_rt_tgsigqueueinfo, getpid(), tid, SUMMONS, &info) == 0)
				sent[tid / 8] |= bit;
		}
	}
}

static void nap(long microseconds) { nanosleep(&(struct timespec){0, microseconds * 1000}, NULL); }

// gather reports whether it holds all other threads. It gives up when no more
// arrive, since the missing one may be waiting for one that is held.
static int gather(int tasks, uint8_t *sent) {
	for (int before = -1, quiet = 0; quiet < STALL_MS; quiet++) {
		summon(tasks, sent);
		nap(quiet ? 1000 : 50);
		// In this order: a held thread cannot end, so it is in the later count.
		int now = held;
		struct stat st;
		if (fstat(tasks, &st) == 0 && (int)st.st_nlink - 2 == now + 1)
			return 1;
		if (now != before) {
			before = now;
			quiet = 0;
		}
	}
	return 0;
}

static enum outcome broadcast(int tasks, long trap, long a1, long a2, long a3, int *error) {
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	pthread_once(&once, install);
	*error = install_error;
	if (*error != 0)
		return FAILED_HERE;
	uint8_t *sent = calloc(MAX_TID / 8, 1);
	if (sent == NULL) {
		*error = ENOMEM;
		return FAILED_HERE;
	}
	call[0] = trap;
	call[1] = a1;
	call[2] = a2;
	call[3] = a3;
	caller = syscall(SYS_gettid);
	held = 0;
	failure = 0;

	phase = GATHERING;
	enum outcome outcome = STALLED;
	if (gather(tasks, sent)) {
		*error = make_call();
		outcome = *error ? FAILED_HERE : DONE;
	}
	phase = outcome == DONE ? CALLING : IDLE;
	syscall(SYS_futex, &phase, FUTEX_WAKE_PRIVATE, INT_MAX);
	while (inside)
		nap(50);
	phase = IDLE;

	free(sent);
	if (failure != 0) {
		*error = failure;
		return FAILED_ELSEWHERE;
	}
	return outcome;
}
*/
import "C"

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/stepdown-project/stepdown/internal/fault"
)

const linksCgo = true

func imitatesCgo() bool { return false }

// broadcast makes a system call on this thread and, if that works, on all
// others. The caller holds the lock called changing.
func (t *threads) broadcast(trap, a1, a2, a3 uintptr) error {
	const attempts = 12
	for range attempts {
		var errno C.int
		outcome := C.broadcast(C.int(t.tasks.fd), C.long(trap), C.long(a1), C.long(a2), C.long(a3), &errno)
		switch outcome {
		case C.DONE:
			return nil
		case C.FAILED_HERE:
			return syscall.Errno(errno)
		case C.FAILED_ELSEWHERE:
			return fmt.Errorf("%w: %w", errOtherThread, syscall.Errno(errno))
		}
	}
	return fault.Hint(errors.New("a thread does not answer signal 33"),
		"change identity before starting threads that block every signal, such as io_uring's")
}
