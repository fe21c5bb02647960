/* The state-space oscillators of Wodeyar et al., eLife 10, e68803 (2021), at the steady Kalman gain.
 * The first is the rhythm, and the others take up the background and the harmonics. */
#include "cl_estimator.h"

cl_complex cl_forecast(cl_method *method, float average) {
    static const cl_complex poles[CL_MODES] = CL_POLES, gains[CL_MODES] = CL_GAINS, reading = CL_READING;
    cl_complex *modes = method->modes;

    float surprise = average;
    for (int j = 0; j < CL_MODES; j++) {
        modes[j] = cl_times(modes[j], poles[j]);
        surprise -= modes[j].re;
    }
    for (int j = 0; j < CL_MODES; j++) {
        modes[j].re += gains[j].re * surprise;
        modes[j].im += gains[j].im * surprise;
    }
    return cl_times(reading, modes[0]);
}
