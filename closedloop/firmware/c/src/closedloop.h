/* The controller: samples in, commands out. C99 in single precision, with no heap, clock or transport.
 *
 *     static cl_controller controller;
 *     cl_command commands[CL_MAX_COMMANDS];
 *
 *     cl_init(&controller, 0);
 *     for (;;) {
 *         int count = cl_step(&controller, next_sample(), commands);
 *         for (int k = 0; k < count; k++) stimulate(&commands[k]);
 *     }
 *
 * For research and teaching. Not a medical device.
 */
#ifndef CLOSEDLOOP_H
#define CLOSEDLOOP_H

#ifdef __cplusplus
#include <math.h> /* whose templates must stay outside the block */
extern "C" {
#endif

#include "cl_estimator.h"
#include "cl_limits.h"
#include "cl_policy.h"

typedef struct {
    cl_estimate estimate; /* after the last step */
    float amplitude;      /* the mean of the last CL_SMOOTHING_SAMPLES valid ones; NaN until there is one */
    uint64_t next_sample, baseline_samples;
    int32_t in_packet;
    cl_estimator estimator;
    cl_average smoothing;
    float amplitudes[CL_SMOOTHING_SAMPLES];
    cl_policy policy;
    cl_limits limits;
} cl_controller;

/* Start at sample 0. Nothing is learnt from the first `baseline_samples`, but nothing is commanded either. */
void cl_init(cl_controller *controller, uint64_t baseline_samples);

/* Take the next sample, or NaN if it is missing. Return the number of commands, which can be above 0 only at
 * the last of each CL_PACKET_SAMPLES. */
int cl_step(cl_controller *controller, float sample, cl_command commands[CL_MAX_COMMANDS]);

/* Pass over samples that were lost on the way. This costs a step each, up to CL_LONGEST_BRIDGE steps. */
void cl_skip(cl_controller *controller, uint64_t samples);

/* The time of a sample, on the clock of the commands. */
int64_t cl_time_ns(uint64_t sample);

#ifdef __cplusplus
}
#endif

#endif
