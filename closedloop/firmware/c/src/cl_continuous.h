/* A train that is always on. */
#ifndef CL_CONTINUOUS_H
#define CL_CONTINUOUS_H

#include "cl_train.h"

typedef cl_train cl_policy;

static inline void cl_policy_init(cl_policy *policy) { (void)policy; }

static inline void cl_policy_watch(cl_policy *policy, const cl_estimate *estimate) {
    (void)policy, (void)estimate;
}

static inline int cl_policy_decide(cl_policy *policy, const cl_estimate *estimate, float amplitude,
                                   int64_t time_ns, cl_command commands[CL_MAX_COMMANDS]) {
    (void)amplitude;
    return cl_train_send(policy, 1, estimate, time_ns, commands);
}

#endif
