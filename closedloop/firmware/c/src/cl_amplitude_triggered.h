/* A train while the rhythm is strong (Little et al. 2013). */
#ifndef CL_AMPLITUDE_TRIGGERED_H
#define CL_AMPLITUDE_TRIGGERED_H

#include "cl_train.h"

typedef cl_train cl_policy;

static inline void cl_policy_init(cl_policy *policy) { (void)policy; }

static inline void cl_policy_watch(cl_policy *policy, const cl_estimate *estimate) {
    (void)policy, (void)estimate;
}

static inline int cl_policy_decide(cl_policy *policy, const cl_estimate *estimate, float amplitude,
                                   int64_t time_ns, cl_command commands[CL_MAX_COMMANDS]) {
    return cl_train_send(policy, amplitude > CL_THRESHOLD ? 1 : 0, estimate, time_ns, commands);
}

#endif
