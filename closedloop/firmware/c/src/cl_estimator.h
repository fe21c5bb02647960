/* The scenario's estimator, with its way across gaps. */
#ifndef CL_ESTIMATOR_H
#define CL_ESTIMATOR_H

#include "cl_common.h"
#include CL_METHOD_HEADER /* defines cl_method */

#define CL_LARGEST_SAMPLE 1e15f /* a larger one could overflow, and counts as missing */

typedef struct {
    cl_method method;
    int32_t unsettled;   /* samples until the estimate is valid */
    cl_estimate trusted; /* the last valid one */
    float trusted_age;   /* in samples */
    float last_sample;   /* NaN before the first */
    float level;         /* around which a gap is filled */
    bool is_in_gap;
} cl_estimator;

void cl_estimator_init(cl_estimator *estimator);
cl_estimate cl_estimator_step(cl_estimator *estimator, float sample);

/* A method supplies these. It starts from zeroed memory and never sees a gap, only what fills it. */
void cl_method_init(cl_method *method);
cl_estimate cl_method_step(cl_method *method, float sample, bool fills_gap);

#endif
