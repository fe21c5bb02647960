#include "cl_drift.h"

void cl_drift_init(cl_drift *drift) { drift->learnt = (cl_regression)CL_BASELINE_REGRESSION; }

float cl_drift_angle(cl_drift *drift, cl_complex z, float departures[2]) {
    static const float smoothing[2] = CL_DRIFT_SMOOTHING;
    cl_complex turn = cl_turn(z, drift->last);
    drift->last = z;

    float angle = 0;
    for (int j = 0; j < 2; j++) {
        cl_approach(&drift->turns[j], turn, smoothing[j]);
        float frequency = cl_clamp(cl_angle(drift->turns[j]), CL_LOWEST_FREQUENCY, CL_HIGHEST_FREQUENCY);
        departures[j] = frequency * CL_PERIOD - drift->learnt.usual;
        angle += drift->learnt.slopes[j] * departures[j];
    }
    drift->slow_departure = departures[1];
    return angle;
}

void cl_drift_learn(cl_drift *drift, const float departures[2], float error, float weight) {
    cl_regression *fit = &drift->learnt;
    fit->lessons++;
    fit->usual += drift->slow_departure / cl_clamp(fit->lessons, 1, CL_USUAL_MEMORY);

    float share = 1 / cl_clamp(fit->lessons, 1, CL_REGRESSION_MEMORY);
    for (int i = 0; i < 2; i++) {
        fit->responses[i] += share * (weight * departures[i] * error - fit->responses[i]);
        for (int j = 0; j < 2; j++) {
            fit->products[i][j] += share * (weight * departures[i] * departures[j] - fit->products[i][j]);
        }
    }
    float fast = fit->products[0][0] * (1 + CL_RIDGE) + CL_LEAST_POWER;
    float slow = fit->products[1][1] * (1 + CL_RIDGE) + CL_LEAST_POWER;
    float shared = fit->products[0][1], determinant = fast * slow - shared * shared;
    fit->slopes[0] = (slow * fit->responses[0] - shared * fit->responses[1]) / determinant;
    fit->slopes[1] = (fast * fit->responses[1] - shared * fit->responses[0]) / determinant;
}
