/* One pulse or burst a cycle at a chosen phase, always or only while the rhythm is strong or sure. */
#ifndef CL_PHASE_LOCKED_H
#define CL_PHASE_LOCKED_H

#include "cl_common.h"

typedef struct {
    float target_deg;
#if CL_COMPENSATES
    float further_ns; /* than CL_LEAD_NS, for which the estimator forecasts */
    int64_t last_ns;
#else
    float since; /* samples from the last crossing of the target */
    float wait;  /* by which the packet's last crossing followed a sample, or negative if it has none */
#endif
} cl_policy;

/* Aim at another phase, from -360 to 360 degrees. Both return false, and change nothing, if out of range. */
bool cl_set_target(cl_policy *policy, float target_deg);

/* Send commands up to 60,000 ms ahead, in place of CL_LEAD_NS. The difference is crossed at the current
 * frequency, which is less accurate than a new export. It is refused without delay compensation. */
bool cl_set_lead(cl_policy *policy, float lead_ms);

#endif
