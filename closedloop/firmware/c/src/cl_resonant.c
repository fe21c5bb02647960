/* The resonant oscillator:   x'' + a x' + omega^2 x = s(t)        m z' + z = x'
 *
 * At resonance u = a x' equals the rhythm, and the integrator's w = a omega m z lags it by a quarter cycle. */
#include "cl_estimator.h"

void cl_oscillate(cl_method *method, float *phase, float *amplitude) {
    enum { U, V, W, VARIABLES };
    const float *weights = method->row + CL_OWN_COLUMNS, *readout = weights + VARIABLES * (VARIABLES + 3);

    cl_linear_step(method->state, VARIABLES, weights, method->inputs);
    cl_complex z = cl_read(readout, method->state[U], method->state[W]);
    *phase = cl_angle(z);
    *amplitude = cl_size(z);
}
