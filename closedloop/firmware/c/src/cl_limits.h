/* The only way out for a command, whatever the policy asks. A real stimulator must keep its own limits too. */
#ifndef CL_LIMITS_H
#define CL_LIMITS_H

#include "cl_common.h"

typedef struct {
    uint32_t withheld;   /* pulses */
    int64_t ready_ns;    /* when the next burst may start */
    int32_t oldest;
    int64_t free_ns[CL_COUNTED_PULSES]; /* a second after each of the last pulses */
} cl_limits;

/* Keep a command within the limits, and say whether anything is left of it. `now_ns` is the packet's time.
 * A burst is withheld if it would start too soon after the last, and is cut short at the rate limit. */
bool cl_limits_allow(cl_limits *limits, cl_command *command, int64_t now_ns);

#endif
