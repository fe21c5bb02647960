/* A complex FIR filter. The Wiener forecast and that of Smetanin et al. (2020) differ only in their taps. */
#include "cl_estimator.h"

cl_complex cl_forecast(cl_method *method, float average) {
    static const CL_FLASH cl_complex taps[CL_TAPS] = CL_TAP_WEIGHTS;
    (void)average;
    return cl_weigh_newest(taps, CL_TAPS, method->past, CL_PAST, method->oldest);
}
