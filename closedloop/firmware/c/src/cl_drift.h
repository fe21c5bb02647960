/* A fixed filter lags when the rhythm speeds up. So a forecast is turned in proportion to the departures of
 * its frequency from the usual one, over a short and a long span. The slopes are a running ridge regression
 * of past phase errors on past departures. Frequencies are in radians per cycle of the band's middle. */
#ifndef CL_DRIFT_H
#define CL_DRIFT_H

#include "cl_common.h"

typedef struct {
    float usual, lessons, products[2][2], responses[2], slopes[2];
} cl_regression;

typedef struct {
    cl_complex last, turns[2];
    float slow_departure;
    cl_regression learnt;
} cl_drift;

void cl_drift_init(cl_drift *drift);

/* Take the next forecast. Fill in its departures, and return the angle by which to turn it. */
float cl_drift_angle(cl_drift *drift, cl_complex z, float departures[2]);

/* Learn from the error, in radians, of an uncorrected forecast that was made at these departures. */
void cl_drift_learn(cl_drift *drift, const float departures[2], float error, float weight);

#endif
