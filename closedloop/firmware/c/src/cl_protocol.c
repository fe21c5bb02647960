#include "cl_protocol.h"

enum { VERSION = 1, HEADER_BYTES = 12, CRC_BYTES = 4, HELLO_BYTES = 27, COUNTS_BYTES = 4, MARK_BYTES = 16 };
enum { DELIMITER = 0xC0, ESCAPE = 0xDB, ESCAPED_DELIMITER = 0xDC, ESCAPED_ESCAPE = 0xDD };
enum { TIMED = 1, COUNTED = 2, TRAIN = 4, AIMED = 8 };
enum { FRACTION_BITS = 52, EXPONENT_BIAS = 1023, EXPONENT_MASK = 0x7FF, KEPT_BITS = 30 }; /* of an f64 */

#define SOUND_CRC 0x2144DF1Cu /* of any frame together with its own checksum */

/* The CRC-32 up to this byte, given that of the bytes before it, or 0. */
static uint32_t crc32(uint32_t before, uint8_t byte) {
    uint32_t crc = ~before ^ byte;
    for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320u : 0);
    return ~crc;
}

static uint64_t get_whole(const uint8_t *bytes, int count) {
    uint64_t value = 0;
    while (count--) value = value << 8 | bytes[count];
    return value;
}

/* NaN and infinity both give infinity, as does a number beyond a float's range. */
static float get_real(const uint8_t *bytes) {
    uint64_t bits = get_whole(bytes, 8), one = UINT64_C(1) << FRACTION_BITS, fraction = bits % one;
    int exponent = (int)(bits >> FRACTION_BITS & EXPONENT_MASK) - EXPONENT_BIAS;
    uint32_t digits = (uint32_t)((one | fraction) >> (FRACTION_BITS - KEPT_BITS));
    digits |= fraction % (one >> KEPT_BITS) != 0; /* so that what was cut off still breaks a tie */
    float size = ldexpf((float)digits, exponent - KEPT_BITS);
    return bits >> 63 ? -size : size;
}

static cl_kind read_frame(const cl_line *line, cl_message *message) {
    const uint8_t *frame = line->frame, *payload = frame + HEADER_BYTES;
    bool is_sound = line->length >= HEADER_BYTES + CRC_BYTES && line->received_crc == SOUND_CRC;
    if (!is_sound || frame[0] != VERSION) return CL_NOTHING;

    uint32_t length = line->length - HEADER_BYTES - CRC_BYTES;
    if (frame[1] == CL_HELLO && length == HELLO_BYTES) {
        message->sample_rate_hz = get_real(payload);
        message->count = (int32_t)get_whole(payload + 8, 2);
        message->baseline = get_whole(payload + 10, 8);
        message->samples = get_whole(payload + 18, 8);
        return CL_HELLO;
    }
    if (frame[1] == CL_PACKET) {
        uint64_t count = get_whole(payload, 2), marks = get_whole(payload + 2, 2);
        message->index = get_whole(frame + 4, 8);
        message->count = (int32_t)count;
        bool fits = count >= 1 && count <= CL_PACKET_SAMPLES;
        return fits && length == COUNTS_BYTES + 8 * count + MARK_BYTES * marks ? CL_PACKET : CL_NOTHING;
    }
    message->is_complete = payload[0] != 0;
    return frame[1] == CL_END && length == 1 ? CL_END : CL_NOTHING;
}

cl_kind cl_line_take(cl_line *line, uint8_t byte, cl_message *message) {
    if (byte == DELIMITER) {
        cl_kind kind = read_frame(line, message);
        if (line->length && line->received_crc != SOUND_CRC) line->dropped++;
        line->length = line->received_crc = 0;
        line->is_escaped = false;
        return kind;
    }
    if (byte == ESCAPE) {
        line->is_escaped = true;
        return CL_NOTHING;
    }
    if (line->is_escaped) byte = byte == ESCAPED_DELIMITER ? DELIMITER : ESCAPE;
    line->is_escaped = false;
    line->received_crc = crc32(line->received_crc, byte);
    if (line->length < CL_KEPT_BYTES) line->frame[line->length] = byte;
    if (line->length < UINT32_MAX) line->length++;
    return CL_NOTHING;
}

float cl_line_sample(const cl_line *line, int32_t k) {
    return get_real(line->frame + HEADER_BYTES + COUNTS_BYTES + 8 * k);
}

static void put_whole(cl_line *line, uint64_t value, int count) {
    for (; count--; value >>= 8) {
        uint8_t byte = (uint8_t)value;
        line->sent_crc = crc32(line->sent_crc, byte);
        if (byte == DELIMITER || byte == ESCAPE) {
            line->put(ESCAPE);
            byte = byte == DELIMITER ? ESCAPED_DELIMITER : ESCAPED_ESCAPE;
        }
        line->put(byte);
    }
}

/* Of a finite value. */
static void put_real(cl_line *line, float value) {
    int exponent;
    uint64_t digits = (uint32_t)ldexpf(frexpf(fabsf(value), &exponent), KEPT_BITS + 1);
    uint64_t bits = (digits << (FRACTION_BITS - KEPT_BITS)) % (UINT64_C(1) << FRACTION_BITS);
    bits |= (uint64_t)(exponent - 1 + EXPONENT_BIAS) << FRACTION_BITS | (uint64_t)(value < 0) << 63;
    put_whole(line, digits ? bits : 0, 8);
}

static void begin_frame(cl_line *line, cl_kind kind, uint64_t index) {
    line->put(DELIMITER);
    line->sent_crc = 0;
    put_whole(line, VERSION, 1);
    put_whole(line, kind, 1);
    put_whole(line, line->sequence++, 2);
    put_whole(line, index, 8);
}

static void end_frame(cl_line *line) {
    put_whole(line, line->sent_crc, CRC_BYTES);
    line->put(DELIMITER);
}

void cl_send_ready(cl_line *line) {
    begin_frame(line, CL_READY, 0);
    end_frame(line);
}

void cl_send_reply(cl_line *line, uint64_t index, const cl_command *commands, int count) {
    begin_frame(line, CL_REPLY, index);
    put_whole(line, 0, 4); /* compute_ns: not measured */
    put_whole(line, (uint64_t)count, 2);
    for (const cl_command *command = commands; command < commands + count; command++) {
        cl_action action = command->action;
        uint64_t time_ns = (uint64_t)command->time_ns;
        put_whole(line, action == CL_TRAIN ? TRAIN : COUNTED | AIMED | (action == CL_BURST_AT ? TIMED : 0), 2);
        put_whole(line, (uint64_t)command->pulses, 2);
        put_whole(line, action == CL_BURST_AT ? time_ns : 0, 8);        /* at_ns */
        put_whole(line, action == CL_BURST_NOW ? time_ns : 0, 8);       /* wait_ns */
        put_whole(line, action == CL_TRAIN ? time_ns : CL_NS_PER_S, 8); /* lease_ns */
        put_real(line, command->level);
        put_real(line, command->train_hz);
        put_real(line, command->target_deg);
    }
    end_frame(line);
}

void cl_send_end(cl_line *line, bool is_complete) {
    begin_frame(line, CL_END, 0);
    put_whole(line, is_complete, 1);
    end_frame(line);
}
