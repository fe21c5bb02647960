/* Causal filters that keep their accuracy in single precision. All start from zeroed memory. */
#ifndef CL_FILTERS_H
#define CL_FILTERS_H

#include "cl_common.h"

/* Store a sample in a ring of the last `length`, and return the new place of the oldest. */
static inline int32_t cl_remember(float *ring, int32_t length, int32_t oldest, float sample) {
    ring[oldest] = sample;
    return oldest + 1 < length ? oldest + 1 : 0;
}

/* The sum of a whole ring, weighted from the oldest sample on. */
float cl_weigh(const CL_FLASH float *weights, const float *ring, int32_t length, int32_t oldest);

/* The same with complex weights, for the newest `count` samples. */
cl_complex cl_weigh_newest(const CL_FLASH cl_complex *weights, int32_t count, const float *ring, int32_t length,
                           int32_t oldest);

typedef struct {
    float total, lap_total;
    int32_t oldest, count;
} cl_average;

/* The mean of the last `length` samples, or of all so far while there are fewer. */
float cl_average_step(cl_average *average, float *ring, int32_t length, float sample);

#if CL_SECTIONS
typedef struct {
    float last, memory[CL_SECTIONS][2];
    bool has_started;
} cl_sections;

/* The estimator's recursive high-pass or band-pass. */
float cl_sections_step(cl_sections *filter, float sample);
#endif

#endif
