package main

/*
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>

static pthread_t thread;
static sem_t confined;
static int opened;

static void *run(void *unused) {
	while (sem_wait(&confined) != 0 && errno == EINTR) {}
	opened = open("shut", O_RDONLY) >= 0;
	return unused;
}

static int start(void) { return sem_init(&confined, 0, 0) || pthread_create(&thread, 0, run, 0); }
static int finish(void) { sem_post(&confined); pthread_join(thread, 0); return opened; }
*/
import "C"

import "fmt"

// startInC starts a thread that the Go runtime does not know.
func startInC() (finish func()) {
	if C.start() != 0 {
		panic("cannot start a thread")
	}
	return func() { fmt.Printf("in C: shut=%t\n", C.finish() != 0) }
}
