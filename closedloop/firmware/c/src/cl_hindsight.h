/* A forecaster's check on itself: a few cycles on, enough signal has come in to work out the true z. The
 * record of errors gives each forecast its uncertainty, and teaches the correction for drift. */
#ifndef CL_HINDSIGHT_H
#define CL_HINDSIGHT_H

#include "cl_common.h"
#if CL_CORRECTS_DRIFT
#include "cl_drift.h"
#endif

typedef struct {
    cl_complex z;
#if CL_CORRECTS_DRIFT
    float angle, departures[2];
#endif
} cl_unchecked;

/* Running means: the squared error across the forecast, the truth along it, and the forecast's size. */
typedef struct {
    float checks, surprises, across, along, size;
} cl_errors;

typedef struct {
    cl_unchecked unchecked[CL_UNCHECKED];
    int32_t oldest_unchecked, countdown;
    cl_errors errors;
#if CL_CORRECTS_DRIFT
    cl_drift drift;
#endif
} cl_hindsight;

void cl_hindsight_init(cl_hindsight *hindsight);

/* Take the next forecast, and return it corrected for drift. */
cl_complex cl_hindsight_note(cl_hindsight *hindsight, cl_complex z);

/* Check the oldest forecast against the ring of the CL_PAST last averages, if a check is due. */
void cl_hindsight_check(cl_hindsight *hindsight, const float *past, int32_t oldest);

float cl_hindsight_uncertainty(const cl_hindsight *hindsight, cl_complex z);

#endif
