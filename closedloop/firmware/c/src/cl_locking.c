/* The phase-locked oscillator:   theta' = omega - e s(t) sin theta,   where the pull may be low-passed.
 *
 * Between samples s is the parabola through the last three. e is the coupling over the signal's size. */
#include "cl_estimator.h"

typedef struct {
    float theta, pull;
} motion;

/* The rates of change a time h after `now`, going along `rate`. `drive` is e s at that time. */
static motion rates(motion now, motion rate, float h, float drive, float omega) {
    float pull = -drive * sinf(now.theta + h * rate.theta), smoothed = now.pull + h * rate.pull;
    if (CL_RELAXATION > 0) return (motion){omega + smoothed, CL_RELAXATION * (pull - smoothed)};
    return (motion){omega + pull, 0};
}

/* From the previous sample at t = 0 to this one at t = 1. */
static float parabola(const float s[3], float t) {
    return s[1] + t * ((s[2] - s[0]) + t * (s[2] - 2 * s[1] + s[0])) / 2;
}

void cl_oscillate(cl_method *method, float *phase, float *amplitude) {
    enum { THETA, PULL, POWER, COUNT };
    float *state = method->state, omega = method->frequency;
    const float *s = method->inputs, h = 1.0f / CL_SUBSTEPS;

    state[COUNT] = cl_clamp(state[COUNT] + 1, 1, CL_SIZE_MEMORY);
    state[POWER] += (s[2] * s[2] - state[POWER]) / state[COUNT];
    float size = CL_FIXED_SIZE > 0 ? CL_FIXED_SIZE : sqrtf(2 * state[POWER]);
    float e = size > 0 ? CL_COUPLING / size : 0;

    motion now = {state[THETA], state[PULL]};
    for (int j = 0; j < CL_SUBSTEPS; j++) { /* Runge-Kutta */
        float t = (float)j * h, middle = e * parabola(s, t + h / 2);
        motion k1 = rates(now, now, 0, e * parabola(s, t), omega);
        motion k2 = rates(now, k1, h / 2, middle, omega);
        motion k3 = rates(now, k2, h / 2, middle, omega);
        motion k4 = rates(now, k3, h, e * parabola(s, t + h), omega);
        now.theta += h / 6 * (k1.theta + 2 * k2.theta + 2 * k3.theta + k4.theta);
        now.pull += h / 6 * (k1.pull + 2 * k2.pull + 2 * k3.pull + k4.pull);
    }
    *phase = state[THETA] = cl_wrap(now.theta);
    state[PULL] = now.pull;
    *amplitude = size; /* only for bridging gaps */
}
