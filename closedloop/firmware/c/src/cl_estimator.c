/* Missing samples are replaced by the fading continuation of the last valid estimate. Afterwards the output
 * is flagged for as long again, up to the time that the method takes to settle. */
#include "cl_estimator.h"

#include <string.h>

static const cl_estimate no_estimate = {NAN, NAN, NAN, NAN, false};

void cl_estimator_init(cl_estimator *estimator) {
    memset(estimator, 0, sizeof *estimator);
    estimator->unsettled = CL_SETTLING_SAMPLES;
    estimator->last_sample = NAN;
    cl_method_init(&estimator->method);
}

static float continuation(const cl_estimator *estimator) {
    const cl_estimate *rhythm = &estimator->trusted;
    float age_s = estimator->trusted_age / CL_SAMPLE_RATE_HZ, fading = age_s * (CL_HIGH_HZ - CL_LOW_HZ) / 2;
    if (fading > 20) return 0;
    float phase = rhythm->phase + CL_TAU * rhythm->frequency_hz * (age_s - CL_HORIZON_S);
    return rhythm->amplitude * expf(-fading) * cosf(phase);
}

static void bridge(cl_estimator *estimator) {
    if (isnan(estimator->last_sample)) return;
    if (!estimator->is_in_gap) estimator->level = estimator->last_sample - continuation(estimator);
    estimator->is_in_gap = true;
    estimator->trusted_age++;
    cl_method_step(&estimator->method, estimator->level + continuation(estimator), true);
    if (estimator->unsettled < CL_SETTLING_SAMPLES) estimator->unsettled++;
}

cl_estimate cl_estimator_step(cl_estimator *estimator, float sample) {
    if (!(fabsf(sample) <= CL_LARGEST_SAMPLE)) {
        bridge(estimator);
        return no_estimate;
    }
    cl_estimate estimate = cl_method_step(&estimator->method, sample, false);
    if (!isfinite(estimate.phase + estimate.amplitude)) { /* an overflow would stay in the state for good */
        cl_estimator_init(estimator);
        return no_estimate;
    }
    estimator->last_sample = sample;
    estimator->is_in_gap = false;
    estimate.is_valid = estimator->unsettled == 0;
    if (estimate.is_valid) {
        estimator->trusted = estimate;
        estimator->trusted_age = 0;
    } else {
        estimator->unsettled--;
        estimator->trusted_age++;
    }
#if !CL_GIVES_AMPLITUDE
    estimate.amplitude = NAN;
#endif
    return estimate;
}
