/* The controller's side of the frames of closedloop's serial protocol, version 1. It works on any byte order,
 * and needs no double precision. */
#ifndef CL_PROTOCOL_H
#define CL_PROTOCOL_H

#include "cl_common.h"

/* Of a frame, the header and a greeting or a packet's samples are kept. Marks only pass the checksum. */
#define CL_KEPT_BYTES (40 + 8 * CL_PACKET_SAMPLES)

typedef enum { CL_NOTHING, CL_HELLO, CL_READY, CL_PACKET, CL_REPLY, CL_END } cl_kind;

typedef struct {
    uint64_t index;             /* PACKET: the number of its first sample */
    int32_t count;              /* PACKET: its samples. HELLO: the samples of a whole packet */
    float sample_rate_hz;       /* HELLO */
    uint64_t baseline, samples; /* HELLO: the samples before stimulation may start, and in the run */
    bool is_complete;           /* END */
} cl_message;

typedef struct {
    void (*put)(uint8_t byte); /* sends one byte; set this, and the rest to zero */
    uint8_t frame[CL_KEPT_BYTES];
    uint32_t length, received_crc, sent_crc;
    bool is_escaped;
    uint16_t sequence;
    uint32_t dropped; /* frames */
} cl_line;

/* Take one received byte. If it completes a sound frame, fill `message` and return its kind. */
cl_kind cl_line_take(cl_line *line, uint8_t byte, cl_message *message);

/* A sample of the packet just returned. It is overwritten by the next byte taken. */
float cl_line_sample(const cl_line *line, int32_t k);

void cl_send_ready(cl_line *line);
void cl_send_reply(cl_line *line, uint64_t index, const cl_command *commands, int count);
void cl_send_end(cl_line *line, bool is_complete);

#endif
