#include "cl_limits.h"

#define ROUNDING_NS 1000 /* the most that whole nanoseconds can add up to over a burst */

bool cl_limits_allow(cl_limits *limits, cl_command *command, int64_t now_ns) {
    command->level = cl_clamp(command->level, 0, 1);
    if (command->action == CL_TRAIN) return command->train_hz > 0 && command->train_hz <= CL_FASTEST_TRAIN_HZ;

    int64_t at_ns = command->time_ns + (command->action == CL_BURST_NOW ? now_ns : 0);
    int32_t allowed = 0;
    while (allowed < command->pulses && at_ns >= limits->ready_ns && at_ns >= limits->free_ns[limits->oldest]) {
        limits->ready_ns = at_ns + CL_REFRACTORY_NS;
        limits->free_ns[limits->oldest] = at_ns + CL_NS_PER_S + ROUNDING_NS;
        if (++limits->oldest == CL_COUNTED_PULSES) limits->oldest = 0;
        at_ns += CL_BURST_GAP_NS;
        allowed++;
    }
    limits->withheld += (uint32_t)(command->pulses - allowed);
    command->pulses = allowed;
    return allowed > 0;
}
