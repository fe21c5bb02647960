#include "cl_train.h"

/* The setting is sent when it changes, and repeated in case a command was lost. A gap stops the train. */
int cl_train_send(cl_train *train, float level, const cl_estimate *estimate, int64_t time_ns,
                  cl_command commands[CL_MAX_COMMANDS]) {
    if (isnan(estimate->phase)) level = 0;
    if (level == train->sent_level && time_ns < train->renew_ns) return 0;
    train->sent_level = level;
    train->renew_ns = time_ns + CL_RENEWAL_NS;
    commands[0] = (cl_command){CL_TRAIN, CL_LEASE_NS, level, 0, CL_TRAIN_HZ, 0};
    return 1;
}
