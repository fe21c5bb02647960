/* Two non-resonant oscillators:   x'' + a x' + omega^2 x = s(t),   with omega far above the rhythm.
 *
 * The lightly damped one shifts the phase least, and the heavily damped one has the flattest gain. */
#include "cl_estimator.h"

void cl_oscillate(cl_method *method, float *phase, float *amplitude) {
    static const float light_weights[] = CL_LIGHT_WEIGHTS, heavy_weights[] = CL_HEAVY_WEIGHTS;
    const float *light_readout = method->row + CL_OWN_COLUMNS, *heavy_readout = light_readout + 4;
    float *light = method->state, *heavy = method->state + 2;

    cl_linear_step(light, 2, light_weights, method->inputs);
    cl_linear_step(heavy, 2, heavy_weights, method->inputs);
    *phase = cl_angle(cl_read(light_readout, light[0], light[1]));
    *amplitude = cl_size(cl_read(heavy_readout, heavy[0], heavy[1]));
}
