/* The library is this one translation unit, so that only the functions of sm_filter.h have a name outside it.
 *
 * Each part uses only those above it. Where core has a Python file of the same name, that has the equations and
 * the reasons, and the same names for functions and fields. The code keeps to what C99 and C++ have in common. */
#include "sm_filter.h"

#include "real.h"
#include "rules.h"
#include "vector.h"

#include "status.c"
#include "simplex.c"
#include "tracker.c"
#include "shaping.c"

#include "channel.h"
#include "states.h"

#include "readings.c"
#include "statement.c"
#include "history.c"
#include "sets.c"
#include "bank.c"
#include "rounding.c"
#include "mixing.c"
#include "prediction.c"
#include "update.c"
#include "bounding.c"
#include "hindsight.c"
#include "fixed.c"
#include "shadow.c"
#include "response.c"
#include "watchdog.c"
#include "rate.c"
#include "rate_sensor.c"
#include "parking.c"
#include "fusion.c"
#include "measuring.c"
#include "recentring.c"
#include "step.c"
#include "memory.c"

SM_API size_t sm_size(const sm_model *model)
{
    Channel measured;
    return lay_out(&measured, model, NULL);
}

SM_API int sm_init(const sm_model *model, void *memory, size_t size)
{
    Channel *channel = (Channel *)memory;
    if (size < sizeof *channel || size < lay_out(channel, model, NULL)) return 0;
    memset(memory, 0, size);
    lay_out(channel, model, (char *)memory);
    sets_init(channel);
    channel_reset(channel);
    return 1;
}

SM_API void sm_step(const sm_model *model, void *memory, const sm_sample *sample, const sm_options *options,
                    sm_budget *budget, sm_result *result)
{
    channel_step(channel_in(model, memory), sample, options, budget, result);
}
