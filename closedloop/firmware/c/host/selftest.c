#include "../src/cl_selftest.h"

#include <stdio.h>

static void put(uint8_t byte) { putchar(byte); }

int main(void) { return cl_selftest(put, NULL) ? 0 : 1; }
