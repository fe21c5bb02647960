/* The controller on the board's first UART, for one run. */
#include "../src/cl_session.h"
#include "board.h"

int main(void) {
    static cl_session session;
    session.line.put = board_put;
    for (;;) {
        cl_event event = cl_session_take(&session, board_get());
        if (event != CL_GOES_ON && event != CL_STARTED) return 0;
    }
}
