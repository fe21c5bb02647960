/* What the measuring oscillators of Rosenblum et al., Sci Rep 11, 18037 (2021) share: a prefilter, and the
 * tuning to the signal's frequency. Time counts in samples, and frequency in radians per sample. */
#ifndef CL_OSCILLATOR_H
#define CL_OSCILLATOR_H

#include "cl_filters.h"

/* The columns of the table. The first two undo the prefilter and reach across the horizon. */
enum { CL_GAIN, CL_ADVANCE, CL_OWN_COLUMNS };

typedef struct {
#if CL_DETREND_SAMPLES
    cl_average trend;
    float trend_ring[CL_DETREND_SAMPLES];
#endif
#if CL_SECTIONS
    cl_sections band_pass;
#endif
#if CL_PREFILTER_TAPS
    float taps_ring[CL_PREFILTER_TAPS];
    int32_t taps_oldest;
    bool has_started;
#endif
    float inputs[3]; /* the last filtered samples, oldest first */
    float state[4];  /* the oscillator's own */

    float frequency, last_phase, increments[CL_SLOPE_SPAN];
    int32_t oldest_increment, since_update, updates;
    float row[CL_COLUMNS]; /* of the table, at this frequency */
} cl_method;

/* An oscillator supplies this: take `inputs`, and give its phase and amplitude before their correction. */
void cl_oscillate(cl_method *method, float *phase, float *amplitude);

/* Step a linear system of `count` variables. For each, `weights` has its change by them and by the inputs. */
void cl_linear_step(float *state, int count, const float *weights, const float inputs[3]);

/* The rhythm as a complex number, from two variables and the 2 x 2 matrix that reads them. */
static inline cl_complex cl_read(const float *matrix, float first, float second) {
    cl_complex z = {matrix[0] * first + matrix[1] * second, matrix[2] * first + matrix[3] * second};
    return z;
}

#endif
