/* What the controller asks of a policy. It starts from zeroed memory.
 *
 * A policy's header defines the type cl_policy. A short policy defines these functions there too, as
 * `static inline`. A longer one has a .c file of the same name. */
#ifndef CL_POLICY_H
#define CL_POLICY_H

#include "cl_common.h"
#include CL_POLICY_HEADER /* defines cl_policy */

void cl_policy_init(cl_policy *policy);

/* Take every sample's estimate after the baseline. */
void cl_policy_watch(cl_policy *policy, const cl_estimate *estimate);

/* Answer a packet, given the estimate, smoothed amplitude and time of its last sample. Return the count. */
int cl_policy_decide(cl_policy *policy, const cl_estimate *estimate, float amplitude, int64_t time_ns,
                     cl_command commands[CL_MAX_COMMANDS]);

#endif
