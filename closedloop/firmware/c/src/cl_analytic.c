#include "cl_estimator.h"

void cl_method_init(cl_method *method) {
    method->doubtful = CL_MOST_DOUBTFUL;
    method->frequency = (CL_LOWEST_FREQUENCY + CL_HIGHEST_FREQUENCY) / 2;
    method->uncertainty = NAN;
#if CL_CHECKS_ITSELF
    cl_hindsight_init(&method->hindsight);
#endif
}

static void take_average(cl_method *method, float average, bool fills_gap) {
    average = cl_sections_step(&method->high_pass, average);
    method->oldest = cl_remember(method->past, CL_PAST, method->oldest, average);
    cl_complex z = cl_forecast(method, average);
#if CL_CHECKS_ITSELF
    z = cl_hindsight_note(&method->hindsight, z);
    if (!fills_gap && !method->doubtful) cl_hindsight_check(&method->hindsight, method->past, method->oldest);
    method->uncertainty = cl_hindsight_uncertainty(&method->hindsight, z);
#endif
    if (fills_gap ? method->doubtful < CL_MOST_DOUBTFUL : method->doubtful > 0) {
        method->doubtful += fills_gap ? 1 : -1;
    }
    cl_approach(&method->turn, cl_turn(z, method->z), CL_FREQUENCY_SMOOTHING);
    method->z = z;
    method->phase = cl_angle(z);
    method->amplitude = cl_size(z);
    method->frequency = cl_clamp(cl_angle(method->turn), CL_LOWEST_FREQUENCY, CL_HIGHEST_FREQUENCY);
}

cl_estimate cl_method_step(cl_method *method, float sample, bool fills_gap) {
    method->total += sample;
    if (++method->age == CL_STRIDE) {
        take_average(method, method->total / CL_STRIDE, fills_gap);
        method->total = 0;
        method->age = 0;
    }
    return (cl_estimate){
        .phase = cl_wrap(method->phase + method->frequency * (float)method->age / CL_STRIDE),
        .amplitude = method->amplitude,
        .frequency_hz = method->frequency * (CL_SAMPLE_RATE_HZ / CL_STRIDE / CL_TAU),
        .uncertainty = method->uncertainty,
    };
}
