/* What the policies that run a high-frequency train share. Each only works out the level that it wants. */
#ifndef CL_TRAIN_H
#define CL_TRAIN_H

#include "cl_common.h"

typedef struct {
    float sent_level;
    int64_t renew_ns;
} cl_train;

/* Command this level, from 0 to 1, if a command is due. Return the count. */
int cl_train_send(cl_train *train, float level, const cl_estimate *estimate, int64_t time_ns,
                  cl_command commands[CL_MAX_COMMANDS]);

#endif
