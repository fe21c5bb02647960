#include "cl_hindsight.h"

#include "cl_filters.h"

void cl_hindsight_init(cl_hindsight *hindsight) {
    hindsight->countdown = CL_TRUTH_TAPS;
    hindsight->errors = (cl_errors)CL_BASELINE_ERRORS;
#if CL_CORRECTS_DRIFT
    cl_drift_init(&hindsight->drift);
#endif
}

cl_complex cl_hindsight_note(cl_hindsight *hindsight, cl_complex z) {
    cl_unchecked *newest = &hindsight->unchecked[hindsight->oldest_unchecked];
    if (++hindsight->oldest_unchecked == CL_UNCHECKED) hindsight->oldest_unchecked = 0;
    if (hindsight->countdown) hindsight->countdown--;
    newest->z = z;
#if CL_CORRECTS_DRIFT
    newest->angle = cl_drift_angle(&hindsight->drift, z, newest->departures);
    z = cl_times(z, (cl_complex){cosf(newest->angle), sinf(newest->angle)});
#endif
    return z;
}

/* Add a check to the record, and return its weight. A surprise counts for less, unless more keep coming.
 * `truth` is turned so that the forecast, of this `size`, lies along the real axis. */
static float note_error(cl_errors *errors, cl_complex truth, float size) {
    float miss = truth.re - size * (errors->along / errors->size);
    float excess = (miss * miss + truth.im * truth.im) / (2 * CL_SURPRISE * CL_SURPRISE * errors->across);
    errors->surprises = cl_clamp(errors->surprises + (excess > 1 ? 1.0f : -2.0f), 0, 2 * CL_PATIENCE);
    bool is_doubted = excess > 1 && errors->surprises < CL_PATIENCE && CL_PATIENCE < errors->checks;
    float weight = is_doubted ? 1 / excess : 1;
    errors->checks = cl_clamp(errors->checks + 1, 1, CL_ERROR_MEMORY);

    float share = weight / errors->checks;
    errors->across += share * (truth.im * truth.im - errors->across);
    errors->along += share * (truth.re - errors->along);
    errors->size += share * (size - errors->size);
    return weight;
}

void cl_hindsight_check(cl_hindsight *hindsight, const float *past, int32_t oldest) {
    static const CL_FLASH cl_complex weights[CL_TRUTH_TAPS] = CL_TRUTH_WEIGHTS;
    if (hindsight->countdown) return;
    hindsight->countdown = CL_CHECK_INTERVAL;

    const cl_unchecked *then = &hindsight->unchecked[hindsight->oldest_unchecked];
    float size = cl_size(then->z);
    if (!(size > 0)) return;
    cl_complex direction = {then->z.re / size, then->z.im / size};
    cl_complex truth = cl_turn(cl_weigh_newest(weights, CL_TRUTH_TAPS, past, CL_PAST, oldest), direction);
    if (!isfinite(cl_size(truth) + size)) return;
#if CL_CORRECTS_DRIFT
    cl_complex correction = {cosf(then->angle), sinf(then->angle)};
    float weight = note_error(&hindsight->errors, cl_turn(truth, correction), size);
    float strength = cl_clamp(size / hindsight->errors.size, 0, CL_STRONGEST);
    float error = cl_clamp(truth.im / size, -CL_PI, CL_PI);
    cl_drift_learn(&hindsight->drift, then->departures, error, weight * strength * strength);
#else
    note_error(&hindsight->errors, truth, size);
#endif
}

/* The interval depends only on rho, the forecast's size over its error. The table is even in 1 / (1 + rho). */
float cl_hindsight_uncertainty(const cl_hindsight *hindsight, cl_complex z) {
    static const CL_FLASH float half_widths[] = CL_HALF_WIDTHS;
    enum { LAST = sizeof half_widths / sizeof *half_widths - 1 };

    const cl_errors *errors = &hindsight->errors;
    float rho = errors->along / errors->size * (cl_size(z) / sqrtf(errors->across));
    float place = rho > 0 ? LAST / (1 + rho) : LAST;
    int32_t row = place < LAST - 1 ? (int32_t)place : LAST - 1;
    return half_widths[row] + (place - (float)row) * (half_widths[row + 1] - half_widths[row]);
}
