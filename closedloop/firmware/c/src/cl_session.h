/* The controller on a serial line to `closedloop patient`. A board supplies only the bytes. */
#ifndef CL_SESSION_H
#define CL_SESSION_H

#include "closedloop.h"

#ifdef __cplusplus
extern "C" {
#endif

#include "cl_protocol.h"

typedef enum {
    CL_GOES_ON,
    CL_STARTED,  /* the controller has just been reset for a run */
    CL_MISMATCH, /* the patient's sample rate or packets, in `run`, are not the exported ones */
    CL_ENDED,
    CL_CUT_SHORT
} cl_event;

typedef struct {
    cl_line line; /* set its `put`, and the rest of the session to zero */
    cl_controller controller;
    cl_message run; /* the patient's greeting */
    bool is_running;
    uint64_t answered_index;
    cl_command commands[CL_MAX_COMMANDS];
    int command_count;
} cl_session;

/* Give this every byte received. After any event, a new greeting starts a new run. */
cl_event cl_session_take(cl_session *session, uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
