/* What the estimators of the analytic signal z = A exp(i phase) share. They work on high-passed averages of
 * CL_STRIDE samples. Time counts in those, and frequency in radians per average. */
#ifndef CL_ANALYTIC_H
#define CL_ANALYTIC_H

#include "cl_filters.h"
#if CL_CHECKS_ITSELF
#include "cl_hindsight.h"
#endif

typedef struct {
    float total;      /* of the group so far */
    int32_t age;      /* samples since the last whole group */
    int32_t doubtful; /* averages that follow a gap too closely to be learnt from */
    cl_sections high_pass;
    float past[CL_PAST];
    int32_t oldest;
#if CL_MODES
    cl_complex modes[CL_MODES];
#endif
#if CL_CHECKS_ITSELF
    cl_hindsight hindsight;
#endif
    cl_complex z, turn; /* the last forecast, and its mean change */
    float phase, amplitude, frequency, uncertainty;
} cl_method;

/* A forecaster supplies this: z at the horizon, given the newest average, which is also in `past`. */
cl_complex cl_forecast(cl_method *method, float average);

#endif
