#include "closedloop.h"

#include <string.h>

/* After 73 years the count stops, and so do the commands, well before a time could overflow. */
#define LAST_SAMPLE ((UINT64_C(1) << 61) / (CL_SAMPLE_NS + 1))

void cl_init(cl_controller *controller, uint64_t baseline_samples) {
    memset(controller, 0, sizeof *controller);
    controller->baseline_samples = baseline_samples;
    controller->amplitude = NAN;
    cl_estimator_init(&controller->estimator);
    cl_policy_init(&controller->policy);
}

/* From the index in whole numbers, rounded up. A float would be a millisecond out within three hours. */
int64_t cl_time_ns(uint64_t sample) {
    uint64_t high = sample >> 32, low = sample & UINT32_MAX;
    uint64_t fraction = high * CL_SAMPLE_FRACTION + ((low * CL_SAMPLE_FRACTION + UINT32_MAX) >> 32);
    return (int64_t)(sample * CL_SAMPLE_NS + fraction);
}

/* Say whether stimulation may follow this sample. */
static bool take_sample(cl_controller *controller, float sample) {
    if (controller->next_sample >= LAST_SAMPLE) return false;
    controller->estimate = cl_estimator_step(&controller->estimator, sample);
    if (controller->estimate.is_valid) {
        controller->amplitude = cl_average_step(&controller->smoothing, controller->amplitudes,
                                                CL_SMOOTHING_SAMPLES, controller->estimate.amplitude);
    }
    if (++controller->in_packet == CL_PACKET_SAMPLES) controller->in_packet = 0;
    if (controller->next_sample++ < controller->baseline_samples) return false;
    cl_policy_watch(&controller->policy, &controller->estimate);
    return true;
}

int cl_step(cl_controller *controller, float sample, cl_command commands[CL_MAX_COMMANDS]) {
    if (!take_sample(controller, sample) || controller->in_packet) return 0;

    int64_t now_ns = cl_time_ns(controller->next_sample - 1);
    int asked = cl_policy_decide(&controller->policy, &controller->estimate, controller->amplitude, now_ns,
                                 commands);
    int count = 0;
    for (int k = 0; k < asked; k++) {
        if (cl_limits_allow(&controller->limits, &commands[k], now_ns)) commands[count++] = commands[k];
    }
    return count;
}

void cl_skip(cl_controller *controller, uint64_t samples) {
    for (int32_t k = 0; samples && k < CL_LONGEST_BRIDGE; k++, samples--) take_sample(controller, NAN);
    uint64_t left = LAST_SAMPLE - controller->next_sample;
    controller->next_sample += samples < left ? samples : left;
    controller->in_packet = (int32_t)(controller->next_sample % CL_PACKET_SAMPLES);
}
