/* Holds the C, as built for this processor, against what the Python controller made of the same samples. */
#ifndef CL_SELFTEST_H
#define CL_SELFTEST_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Writes a few lines through `put`, the last of which is PASS or FAIL. If `lap` is given, it returns the
 * ticks since its last call, and the cost of a step is reported in those. */
bool cl_selftest(void (*put)(uint8_t byte), uint32_t (*lap)(void));

#ifdef __cplusplus
}
#endif

#endif
