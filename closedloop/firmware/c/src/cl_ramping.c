#include "cl_policy.h"

/* The time in whole intervals since the last action: 0 if none is due. */
static int64_t elapsed_ns(int64_t *last_tick, int64_t interval_ns, int64_t time_ns) {
    int64_t tick = time_ns / interval_ns, ticks = *last_tick < 0 ? 0 : tick - *last_tick;
    *last_tick = tick;
    return ticks * interval_ns;
}

/* A slow ramp's step can be below a float's resolution, so what is rounded away is carried to the next. */
static void ramp(cl_policy *policy, int64_t duration_ns) {
    float per_ns = policy->direction > 0 ? CL_RISE_PER_NS : policy->direction < 0 ? -CL_FALL_PER_NS : 0;
    float step = per_ns * (float)duration_ns + policy->rounding, moved = policy->level + step;
    policy->rounding = step - (moved - policy->level);
    policy->level = cl_clamp(moved, CL_LEAST_LEVEL, 1);
}

/* The level at the nearest step of current. Its two limits need not lie on a step. */
static float stepped(float level) {
    const float step = CL_LEVEL_STEP;
    if (!(step > 1e-7f && CL_LEAST_LEVEL < level && level < 1)) return level;
    if (level == CL_INITIAL_LEVEL) return CL_INITIAL_STEPPED_LEVEL; /* often half-way between two steps */
    return cl_clamp(floorf(level / step + 0.5f) * step, CL_LEAST_LEVEL, 1);
}

static void compare(cl_policy *policy, int side, int64_t duration_ns, int64_t time_ns) {
    policy->candidate_ns = duration_ns + (side == policy->candidate ? policy->candidate_ns : 0);
    policy->candidate = side;
    /* A return to the middle is timed by the threshold that it crosses. */
    int64_t onset_ns = (side ? side : policy->direction) > 0 ? CL_UPPER_ONSET_NS : CL_LOWER_ONSET_NS;
    if (side != policy->direction && policy->candidate_ns >= onset_ns) {
        policy->direction = side;
        policy->deaf_until_ns = time_ns + CL_HOLD_OFF_NS;
    }
}

static float wanted_level(cl_policy *policy, float amplitude, int64_t time_ns) {
    if (policy->ramp_tick < 0) policy->deaf_until_ns = time_ns + CL_STARTUP_NS;
    int64_t duration_ns = elapsed_ns(&policy->ramp_tick, CL_RAMP_STEP_NS, time_ns);
    if (duration_ns) ramp(policy, duration_ns);
    duration_ns = elapsed_ns(&policy->comparison_tick, CL_UPDATE_NS, time_ns);
    if (duration_ns && time_ns >= policy->deaf_until_ns) {
        int side = (amplitude > CL_UPPER_THRESHOLD) - (amplitude < CL_LOWER_THRESHOLD);
        compare(policy, side, duration_ns, time_ns);
    }
    return stepped(policy->level);
}

void cl_policy_init(cl_policy *policy) {
    policy->level = CL_INITIAL_LEVEL;
    policy->comparison_tick = policy->ramp_tick = -1;
}

void cl_policy_watch(cl_policy *policy, const cl_estimate *estimate) { (void)policy, (void)estimate; }

int cl_policy_decide(cl_policy *policy, const cl_estimate *estimate, float amplitude, int64_t time_ns,
                     cl_command commands[CL_MAX_COMMANDS]) {
    float level = wanted_level(policy, amplitude, time_ns);
    return cl_train_send(&policy->train, level, estimate, time_ns, commands);
}
