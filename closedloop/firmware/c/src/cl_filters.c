#include "cl_filters.h"

float cl_weigh(const CL_FLASH float *weights, const float *ring, int32_t length, int32_t oldest) {
    float total = 0;
    for (int32_t k = oldest; k < length; k++) total += *weights++ * ring[k];
    for (int32_t k = 0; k < oldest; k++) total += *weights++ * ring[k];
    return total;
}

cl_complex cl_weigh_newest(const CL_FLASH cl_complex *weights, int32_t count, const float *ring, int32_t length,
                           int32_t oldest) {
    cl_complex total = {0, 0};
    int32_t start = oldest >= count ? oldest - count : oldest - count + length;
    while (count) {
        int32_t run = count < length - start ? count : length - start;
        for (const float *x = ring + start, *end = x + run; x < end; x++, weights++) {
            total.re += weights->re * *x;
            total.im += weights->im * *x;
        }
        count -= run;
        start = 0;
    }
    return total;
}

float cl_average_step(cl_average *average, float *ring, int32_t length, float sample) {
    average->total += sample - ring[average->oldest];
    average->lap_total += sample;
    average->oldest = cl_remember(ring, length, average->oldest, sample);
    if (average->oldest == 0) { /* a fresh sum each lap, so that rounding cannot pile up */
        average->total = average->lap_total;
        average->lap_total = 0;
    }
    if (average->count < length) average->count++;
    return average->total / (float)average->count;
}

#if CL_SECTIONS
/* Each section is (b0 d^2 + b1 d + b2) / (d^2 + a1 d + a2) in d = z - 1. The usual coefficients, in z, crowd
 * around 1 and 2 at a high sample rate, where a float cannot tell them apart. The filter's zero at 0 Hz is
 * taken out and applied first, as a difference, so that no offset gets in. */
float cl_sections_step(cl_sections *filter, float sample) {
    static const struct {
        float b0, b1, b2, a1, a2;
    } sections[CL_SECTIONS] = CL_SECTION_COEFFICIENTS;

    float x = filter->has_started ? sample - filter->last : 0;
    filter->last = sample;
    filter->has_started = true;
    for (int j = 0; j < CL_SECTIONS; j++) {
        float *memory = filter->memory[j], y = sections[j].b0 * x + memory[0];
        memory[0] += sections[j].b1 * x - sections[j].a1 * y + memory[1];
        memory[1] += sections[j].b2 * x - sections[j].a2 * y;
        x = y;
    }
    return x;
}
#endif
