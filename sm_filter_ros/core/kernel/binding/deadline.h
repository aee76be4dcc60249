/* A deadline counts this thread's own time, so that results do not depend on what else the machine runs. That
 * clock needs a system call, so the cheap wall clock, which cannot be behind it, is asked first. */
#include <time.h>

typedef struct {
    double wall_end, processor_end;
} Deadline;

static double seconds_by(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static Deadline deadline_now(void)
{
    return (Deadline){seconds_by(CLOCK_MONOTONIC), seconds_by(CLOCK_THREAD_CPUTIME_ID)};
}

static void postpone(Deadline *deadline, double seconds)
{
    deadline->wall_end += seconds;
    deadline->processor_end += seconds;
}

static int is_overdue(void *context)
{
    Deadline *deadline = context;
    if (seconds_by(CLOCK_MONOTONIC) < deadline->wall_end) return 0;
    double left = deadline->processor_end - seconds_by(CLOCK_THREAD_CPUTIME_ID);
    deadline->wall_end = seconds_by(CLOCK_MONOTONIC) + left;
    return left <= 0;
}
