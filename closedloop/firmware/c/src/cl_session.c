#include "cl_session.h"

static cl_event greet(cl_session *session, const cl_message *hello) {
    bool has_our_rate = fabsf(hello->sample_rate_hz / CL_SAMPLE_RATE_HZ - 1) < 1e-6f;
    session->run = *hello;
    session->is_running = has_our_rate && hello->count == CL_PACKET_SAMPLES;
    if (!session->is_running) {
        cl_send_end(&session->line, false);
        return CL_MISMATCH;
    }
    cl_init(&session->controller, hello->baseline);
    session->command_count = 0;
    cl_send_ready(&session->line);
    return CL_STARTED;
}

/* A patient in lockstep repeats a packet whose reply was lost. Any other old packet gets no command. */
static void answer(cl_session *session, const cl_message *packet) {
    cl_controller *controller = &session->controller;
    if (packet->index != session->answered_index) session->command_count = 0;
    session->answered_index = packet->index;
    if (packet->index >= controller->next_sample && packet->index < session->run.samples) {
        cl_skip(controller, packet->index - controller->next_sample);
        for (int32_t k = 0; k < packet->count; k++) { /* at most one of these ends a packet */
            int count = cl_step(controller, cl_line_sample(&session->line, k), session->commands);
            if (count) session->command_count = count;
        }
    }
    cl_send_reply(&session->line, packet->index, session->commands, session->command_count);
}

cl_event cl_session_take(cl_session *session, uint8_t byte) {
    cl_message message = {0};
    switch (cl_line_take(&session->line, byte, &message)) {
    case CL_HELLO:
        return greet(session, &message);
    case CL_PACKET:
        if (session->is_running) answer(session, &message);
        return CL_GOES_ON;
    case CL_END:
        cl_send_end(&session->line, message.is_complete);
        session->is_running = false;
        return message.is_complete ? CL_ENDED : CL_CUT_SHORT;
    default:
        return CL_GOES_ON;
    }
}
