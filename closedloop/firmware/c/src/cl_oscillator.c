#include "cl_estimator.h"

static float prefilter(cl_method *method, float sample) {
#if CL_DETREND_SAMPLES
    sample -= cl_average_step(&method->trend, method->trend_ring, CL_DETREND_SAMPLES, sample);
#endif
#if CL_SECTIONS
    sample = cl_sections_step(&method->band_pass, sample);
#endif
#if CL_PREFILTER_TAPS
    static const CL_FLASH float taps[CL_PREFILTER_TAPS] = CL_PREFILTER_WEIGHTS;
    for (int32_t k = 0; !method->has_started && k < CL_PREFILTER_TAPS; k++) method->taps_ring[k] = sample;
    method->has_started = true;
    method->taps_oldest = cl_remember(method->taps_ring, CL_PREFILTER_TAPS, method->taps_oldest, sample);
    sample = cl_weigh(taps, method->taps_ring, CL_PREFILTER_TAPS, method->taps_oldest);
#endif
    (void)method;
    return sample;
}

/* The simulation has a row for each of CL_FREQUENCY_STEPS + 1 frequencies. Here fewer are interpolated. */
static void tune_to(cl_method *method, float frequency) {
    static const CL_FLASH float table[CL_ROWS][CL_COLUMNS] = CL_TABLE;

    method->frequency = cl_clamp(frequency, CL_LOWEST_FREQUENCY, CL_HIGHEST_FREQUENCY);
    int32_t step = (int32_t)((method->frequency - CL_LOWEST_FREQUENCY) * CL_STEPS_PER_RADIAN + 0.5f);
    float place = (float)step * ((float)(CL_ROWS - 1) / CL_FREQUENCY_STEPS);
    int32_t row = place < CL_ROWS - 2 ? (int32_t)place : CL_ROWS - 2;
    for (int j = 0; j < CL_COLUMNS; j++) {
        method->row[j] = table[row][j] + (place - (float)row) * (table[row + 1][j] - table[row][j]);
    }
}

/* Move the frequency towards the slope of a straight line through the recent phases. */
static void adapt(cl_method *method, float phase) {
    static const CL_FLASH float weights[CL_SLOPE_SPAN] = CL_SLOPE_WEIGHTS;

    float expected = method->frequency * CL_UPDATE_SAMPLES;
    float gained = expected + cl_wrap(phase - method->last_phase - expected);
    method->last_phase = phase;
    method->oldest_increment =
        cl_remember(method->increments, CL_SLOPE_SPAN, method->oldest_increment, gained);
    if (method->updates < 2 * CL_SLOPE_SPAN) { /* the first phases are the oscillator's own transient */
        method->updates++;
        return;
    }
    float slope = cl_weigh(weights, method->increments, CL_SLOPE_SPAN, method->oldest_increment);
    tune_to(method, method->frequency + CL_ADAPTATION_GAIN * (slope - method->frequency));
}

void cl_method_init(cl_method *method) { tune_to(method, CL_START_FREQUENCY); }

cl_estimate cl_method_step(cl_method *method, float sample, bool fills_gap) {
    (void)fills_gap;
    method->inputs[0] = method->inputs[1];
    method->inputs[1] = method->inputs[2];
    method->inputs[2] = prefilter(method, sample);

    float phase, amplitude;
    cl_oscillate(method, &phase, &amplitude);
    cl_estimate estimate = {
        .phase = cl_wrap(phase + method->row[CL_ADVANCE]),
        .amplitude = amplitude * method->row[CL_GAIN],
        .frequency_hz = method->frequency * (CL_SAMPLE_RATE_HZ / CL_TAU),
        .uncertainty = NAN,
    };
    if (++method->since_update == CL_UPDATE_SAMPLES) {
        method->since_update = 0;
        adapt(method, phase);
    }
    return estimate;
}

void cl_linear_step(float *state, int count, const float *weights, const float inputs[3]) {
    float changes[3] = {0, 0, 0};
    for (int i = 0; i < count; i++) {
        for (int j = 0; j < count; j++) changes[i] += *weights++ * state[j];
        for (int j = 0; j < 3; j++) changes[i] += *weights++ * inputs[j];
    }
    for (int i = 0; i < count; i++) state[i] += changes[i];
}
