/* The controller of the scenario beta-phase-locked, ready to build without Python:
 *
 *     cc -std=c99 -O2 -o controller controller.c -lm
 *     ./controller PORT [TARGET_DEG [LEAD_MS]]
 *
 * cl_config.h is the one that `closedloop export beta-phase-locked` writes. Export any other scenario.
 */
#define _POSIX_C_SOURCE 200809L

#include "cl_config.h"

#include "../../closedloop/firmware/c/host/controller.c"
#include "../../closedloop/firmware/c/src/cl_estimator.c"
#include "../../closedloop/firmware/c/src/cl_filters.c"
#include "../../closedloop/firmware/c/src/cl_limits.c"
#include "../../closedloop/firmware/c/src/cl_oscillator.c"
#include "../../closedloop/firmware/c/src/cl_phase_locked.c"
#include "../../closedloop/firmware/c/src/cl_protocol.c"
#include "../../closedloop/firmware/c/src/cl_resonant.c"
#include "../../closedloop/firmware/c/src/cl_session.c"
#include "../../closedloop/firmware/c/src/closedloop.c"
