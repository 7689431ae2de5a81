/* Preloaded into a daemon, this moves its clocks. The file named by TEST_CLOCKS holds the seconds
   to add to the wall clock, and to the clock that runs through a suspend. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    int (*real)(clockid_t, struct timespec *) = dlsym(RTLD_NEXT, "clock_gettime");
    int outcome = real(clock, time);
    long wall, boot;
    FILE *file;
    if ((clock == CLOCK_REALTIME || clock == CLOCK_BOOTTIME) &&
        (file = fopen(getenv("TEST_CLOCKS"), "r"))) {
        if (fscanf(file, "%ld %ld", &wall, &boot) == 2)
            time->tv_sec += clock == CLOCK_REALTIME ? wall : boot;
        fclose(file);
    }
    return outcome;
}
