package main

/*
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

static atomic_int settling, running;

static void start(void *(*f)(void *)) {
	pthread_t t;
	if (pthread_create(&t, NULL, f, NULL) || pthread_detach(t))
		abort();
}

// Each thread copies the one before, so a line that a change misses stays wrong.
static void *link_of_line(void *unused) {
	usleep(5000);
	if (settling)
		for (running--;;)
			pause();
	start(link_of_line);
	return NULL;
}

static void *allocate(void *unused) {
	for (;;) {
		void *volatile p = malloc(5000);
		free(p);
	}
	return NULL;
}

static void churn(int lines) {
	for (running = lines; lines > 0; lines--)
		start(link_of_line);
}

static void settle(void) {
	for (settling = 1; running;)
		usleep(1000);
}

static void malloc_loop(void) { start(allocate); }
*/
import "C"

func churnInC(lines int) { C.churn(C.int(lines)) }
func settleInC()         { C.settle() }
func mallocLoop()        { C.malloc_loop() }
