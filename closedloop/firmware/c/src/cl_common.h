/* What every part of the core needs: the scenario's constants, the two values exchanged, and arithmetic. */
#ifndef CL_COMMON_H
#define CL_COMMON_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#ifndef CL_CONFIG_H /* a build may have brought its own */
#include "cl_config.h"
#endif

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Compile without -ffast-math and -Ofast: they remove the tests for NaN that keep the limits."
#endif

/* An AVR copies constants into its small RAM, unless they are marked. */
#if defined(__FLASH) && !defined(__cplusplus) && !defined(__STRICT_ANSI__)
#define CL_FLASH __flash
#else
#define CL_FLASH
#endif

#define CL_PI 3.14159265f
#define CL_TAU 6.28318531f
#define CL_NS_PER_S 1000000000

/* The rhythm CL_HORIZON_S after the newest sample. The numbers are NaN at a missing sample. */
typedef struct {
    float phase;        /* radians; 0 is the peak */
    float amplitude;    /* in the signal's unit, or NaN if the method gives none */
    float frequency_hz; /* always within the band */
    float uncertainty;  /* half of the phase's 90% interval, in radians, or NaN if it is not worked out */
    bool is_valid;      /* false while the estimator settles after its start or a gap */
} cl_estimate;

typedef enum {
    CL_BURST_AT,  /* fire `pulses` from `time_ns` on, or not at all if that time has passed */
    CL_BURST_NOW, /* fire `pulses`, `time_ns` after the command arrives */
    CL_TRAIN      /* run at `train_hz`, and stop after `time_ns` without a new command; level 0 stops now */
} cl_action;

typedef struct {
    cl_action action;
    int64_t time_ns;  /* on the clock on which sample n is taken at n / CL_SAMPLE_RATE_HZ seconds */
    float level;      /* 0 to 1: the share of CL_AMPLITUDE_MA */
    int32_t pulses;   /* CL_BURST_GAP_NS apart */
    float train_hz;
    float target_deg; /* the phase aimed at, for the record */
} cl_command;

typedef struct {
    float re, im;
} cl_complex;

/* NaN gives `low`. */
static inline float cl_clamp(float x, float low, float high) { return x > low ? (x < high ? x : high) : low; }

static inline float cl_wrap(float angle) { return angle - CL_TAU * floorf(angle * (1 / CL_TAU) + 0.5f); }

/* In two halves, since a direct conversion would bring in a library for double precision. */
static inline int64_t cl_whole_ns(float ns) {
    const int32_t unit = INT32_C(1) << 20;
    int32_t units = (int32_t)(ns / (float)unit);
    return (int64_t)units * unit + (int32_t)(ns - (float)units * (float)unit + 0.5f);
}

static inline float cl_angle(cl_complex z) { return atan2f(z.im, z.re); }

static inline float cl_size(cl_complex z) { return sqrtf(z.re * z.re + z.im * z.im); }

static inline cl_complex cl_times(cl_complex a, cl_complex b) {
    cl_complex product = {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
    return product;
}

/* a times the conjugate of b, whose angle is that from b to a. */
static inline cl_complex cl_turn(cl_complex a, cl_complex b) {
    b.im = -b.im;
    return cl_times(a, b);
}

/* Move a running mean this share of the way to z. */
static inline void cl_approach(cl_complex *mean, cl_complex z, float share) {
    mean->re += share * (z.re - mean->re);
    mean->im += share * (z.im - mean->im);
}

#endif
