#include "cl_policy.h"

#define RADIANS_PER_DEGREE (CL_TAU / 360)

/* The cycles until `phase` meets `target`. An estimate can jump over it, so up to CL_CATCH_UP past it
 * the answer is negative, and the pulse still goes. */
static float cycles_until(float target, float phase) {
    float cycles = (target - phase + CL_CATCH_UP) / CL_TAU;
    return cycles - floorf(cycles) - CL_CATCH_UP / CL_TAU;
}

static bool gates_are_open(const cl_estimate *estimate, float amplitude) {
    bool is_open = true;
#ifdef CL_THRESHOLD
    is_open = amplitude > CL_THRESHOLD;
#endif
#ifdef CL_UNCERTAINTY_LIMIT
    is_open = is_open && estimate->uncertainty <= CL_UNCERTAINTY_LIMIT;
#endif
    (void)estimate, (void)amplitude;
    return is_open;
}

static cl_command burst(const cl_policy *policy, cl_action action, int64_t time_ns) {
    return (cl_command){action, time_ns, 1, CL_BURST_PULSES, 0, policy->target_deg};
}

bool cl_set_target(cl_policy *policy, float target_deg) {
    if (!(fabsf(target_deg) <= 360)) return false;
    policy->target_deg = target_deg;
    return true;
}

#if CL_COMPENSATES

void cl_policy_init(cl_policy *policy) {
    policy->target_deg = CL_TARGET_DEG;
    policy->last_ns = INT64_MIN;
}

bool cl_set_lead(cl_policy *policy, float lead_ms) {
    if (!(lead_ms >= 0 && lead_ms <= 60000)) return false;
    policy->further_ns = lead_ms * 1e6f - (float)CL_LEAD_NS;
    return true;
}

void cl_policy_watch(cl_policy *policy, const cl_estimate *estimate) { (void)policy, (void)estimate; }

/* What the amplifier's filters add to the phase. */
static float amplifier_shift(float frequency_hz) {
    static const CL_FLASH float shifts[] = CL_AMPLIFIER_SHIFTS;
    enum { LAST = sizeof shifts / sizeof *shifts - 1 };

    float place = cl_clamp((frequency_hz - CL_LOW_HZ) * (LAST / (CL_HIGH_HZ - CL_LOW_HZ)), 0, LAST);
    int32_t row = place < LAST - 1 ? (int32_t)place : LAST - 1;
    return shifts[row] + (place - (float)row) * (shifts[row + 1] - shifts[row]);
}

/* Timed commands for the stretch that this packet's answer can reach and the next one's cannot. The estimate
 * describes the middle of that stretch. */
int cl_policy_decide(cl_policy *policy, const cl_estimate *estimate, float amplitude, int64_t time_ns,
                     cl_command commands[CL_MAX_COMMANDS]) {
    if (!estimate->is_valid) return 0;
    const float stretch_ns = (float)CL_PACKET_NS, period_ns = 1e9f / estimate->frequency_hz;
    float target = policy->target_deg * RADIANS_PER_DEGREE + amplifier_shift(estimate->frequency_hz);
    float phase_at_start = estimate->phase + CL_TAU * (policy->further_ns - stretch_ns / 2) / period_ns;
    float wait_ns = cycles_until(target, phase_at_start) * period_ns;

    int count = 0;
    for (; wait_ns < stretch_ns && count < CL_MAX_COMMANDS; wait_ns += period_ns) {
        int64_t at_ns = time_ns + CL_LEAD_NS + cl_whole_ns(policy->further_ns + (wait_ns > 0 ? wait_ns : 0));
        if (at_ns - cl_whole_ns(period_ns / 2) <= policy->last_ns) continue;
        commands[count++] = burst(policy, CL_BURST_AT, at_ns);
        policy->last_ns = at_ns;
    }
    return gates_are_open(estimate, amplitude) ? count : 0;
}

#else /* each sample is taken for the present, so a pulse is late by all the delays of the loop */

void cl_policy_init(cl_policy *policy) {
    policy->target_deg = CL_TARGET_DEG;
    policy->since = INFINITY;
    policy->wait = -1;
}

bool cl_set_lead(cl_policy *policy, float lead_ms) {
    (void)policy, (void)lead_ms;
    return false;
}

void cl_policy_watch(cl_policy *policy, const cl_estimate *estimate) {
    policy->since++;
    if (!estimate->is_valid) return;
    float period = CL_SAMPLE_RATE_HZ / estimate->frequency_hz;
    float wait = cycles_until(policy->target_deg * RADIANS_PER_DEGREE, estimate->phase) * period;
    if (wait < 0) wait = 0;
    if (wait < 1 && policy->since + wait > period / 2) {
        policy->wait = wait;
        policy->since = -wait;
    }
}

int cl_policy_decide(cl_policy *policy, const cl_estimate *estimate, float amplitude, int64_t time_ns,
                     cl_command commands[CL_MAX_COMMANDS]) {
    (void)time_ns;
    float wait = policy->wait;
    policy->wait = -1;
    if (wait < 0 || !gates_are_open(estimate, amplitude)) return 0;
    commands[0] = burst(policy, CL_BURST_NOW, cl_whole_ns(wait * (1e9f / CL_SAMPLE_RATE_HZ)));
    return 1;
}

#endif
