#include "../src/cl_selftest.h"
#include "board.h"

int main(void) { return cl_selftest(board_put, board_lap) ? 0 : 1; }
