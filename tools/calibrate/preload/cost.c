// Preloaded into a single-threaded broker, this adds PERCENT of its CPU time: before each wait for events, it spins until it has.
// With a PERCENT of 0 it still reads the clock, so that two builds differ only in the time that they spin.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sys/epoll.h>
#include <time.h>

static double cpu_seconds(void) {
	struct timespec t;
	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &t);
	return t.tv_sec + t.tv_nsec / 1e9;
}

int epoll_wait(int fd, struct epoll_event *events, int count, int timeout) {
	static int (*real)(int, struct epoll_event *, int, int);
	static double origin, added;
	double start = cpu_seconds(), now = start;
	if (!real) {
		real = dlsym(RTLD_NEXT, "epoll_wait");
		origin = start;
	}
	double owed = PERCENT / 100.0 * (start - origin - added) - added;
	while (now - start < owed) {
		now = cpu_seconds();
	}
	added += now - start;
	return real(fd, events, count, timeout);
}
