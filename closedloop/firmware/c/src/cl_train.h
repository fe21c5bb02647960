/* A high-frequency train: always, while the rhythm is strong (Little et al. 2013), or ramping between two
 * thresholds (Velisar et al. 2019). */
#ifndef CL_TRAIN_H
#define CL_TRAIN_H

#include "cl_common.h"

typedef struct {
    float sent_level;
    int64_t renew_ns;
#ifdef CL_UPPER_THRESHOLD
    float level, rounding;
    int direction, candidate; /* +1 ramps up, -1 down */
    int64_t candidate_ns, deaf_until_ns;
    int64_t comparison_tick, ramp_tick; /* negative before the first packet */
#endif
} cl_policy;

#endif
