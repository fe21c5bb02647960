/* A train whose amplitude ramps up above one threshold and down below another (Velisar et al. 2019).
 * The Percept's two modes follow the same rule. In its single threshold mode the thresholds are equal. */
#ifndef CL_RAMPING_H
#define CL_RAMPING_H

#include "cl_train.h"

typedef struct {
    cl_train train;
    float level, rounding;
    int direction, candidate; /* +1 ramps up, -1 down */
    int64_t candidate_ns, deaf_until_ns;
    int64_t comparison_tick, ramp_tick; /* negative before the first packet */
} cl_policy;

#endif
