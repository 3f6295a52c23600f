/*
 * For LD_PRELOAD: shifts the wall clock by as many seconds as the symbolic link $WALL_CLOCK_SHIFT
 * spells. libfaketime won't do, since it also shifts timers that run on the monotonic clock.
 */
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

static long
shift(void)
{
	const char *link = getenv("WALL_CLOCK_SHIFT");
	char text[32] = "";

	if (link == NULL || readlink(link, text, sizeof(text) - 1) < 0)
		return 0;
	return strtol(text, NULL, 10);
}

int
clock_gettime(clockid_t clock_id, struct timespec *tp)
{
	int result = (int)syscall(SYS_clock_gettime, clock_id, tp);

	if (result == 0 && (clock_id == CLOCK_REALTIME || clock_id == CLOCK_REALTIME_COARSE))
		tp->tv_sec += shift();
	return result;
}

int
gettimeofday(struct timeval *tv, void *tz)
{
	int result = (int)syscall(SYS_gettimeofday, tv, tz);

	tv->tv_sec += shift();
	return result;
}

time_t
time(time_t *timer)
{
	struct timeval now;

	gettimeofday(&now, NULL);
	if (timer != NULL)
		*timer = now.tv_sec;
	return now.tv_sec;
}
