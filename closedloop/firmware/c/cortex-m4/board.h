/* Arm's MPS2 board with the AN386 image, a Cortex-M4F, as QEMU emulates it. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

void board_put(uint8_t byte);
uint8_t board_get(void); /* sleeps until there is a byte */

/* The nanoseconds since the last call, in steps of 40. Under `-icount shift=0` each is one instruction. */
uint32_t board_lap(void);

#endif
