/* The controller on a POSIX serial port or pseudo-terminal. The port keeps its speed: set that with stty.
 *
 *     ./controller PORT [TARGET_DEG [LEAD_MS]]
 *
 * The exit status is 0 after a whole run, 1 if the patient cut it short, and 2 for a mistake in the input.
 */
#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 200809L
#endif

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "../src/cl_session.h"

enum { WAIT_S = 60, TRIES_PER_S = 20 };

static int port;
static uint8_t outbox[256];
static size_t outbox_length;

static void flush(void) {
    for (size_t sent = 0; sent < outbox_length;) {
        ssize_t count = write(port, outbox + sent, outbox_length - sent);
        if (count < 0) break; /* the next read reports it */
        sent += (size_t)count;
    }
    outbox_length = 0;
}

static void put(uint8_t byte) {
    outbox[outbox_length++] = byte;
    if (outbox_length == sizeof outbox) flush();
}

/* A patient takes a few seconds to make its pseudo-terminal. */
static bool open_raw(const char *path) {
    const struct timespec pause = {0, CL_NS_PER_S / TRIES_PER_S};
    for (int tries = 0; (port = open(path, O_RDWR | O_NOCTTY)) < 0; tries++) {
        if (errno != ENOENT || tries == WAIT_S * TRIES_PER_S) return false;
        if (!tries) fprintf(stderr, "Waiting up to %d s for %s to appear.\n", WAIT_S, path);
        nanosleep(&pause, NULL);
    }
    struct termios mode;
    if (tcgetattr(port, &mode)) return false;
    mode.c_iflag = mode.c_oflag = mode.c_lflag = 0;
    mode.c_cflag = (mode.c_cflag & ~(tcflag_t)(CSIZE | PARENB | CSTOPB)) | CS8 | CREAD | CLOCAL;
    mode.c_cc[VMIN] = 1;
    mode.c_cc[VTIME] = 0;
    return tcsetattr(port, TCSAFLUSH, &mode) == 0;
}

#ifdef CL_TARGET_DEG
#define USAGE "PORT [TARGET_DEG [LEAD_MS]]"

static float number_in(const char *text) {
    char *end;
    float value = strtof(text, &end);
    return end != text && !*end ? value : NAN;
}

static bool apply_arguments(cl_policy *policy, int argc, char **argv) {
    return argc <= 4 && (argc < 3 || cl_set_target(policy, number_in(argv[2]))) &&
           (argc < 4 || cl_set_lead(policy, number_in(argv[3])));
}
#else
#define USAGE "PORT"

static bool apply_arguments(cl_policy *policy, int argc, char **argv) {
    (void)policy, (void)argv;
    return argc == 2;
}
#endif

static int status_after(cl_event event, const cl_session *session) {
    if (event == CL_MISMATCH) {
        fprintf(stderr,
                "This controller was exported for %g Hz in packets of %d, and the patient sends %g Hz in "
                "packets of %d. Run `closedloop export` on the patient's scenario.\n",
                (double)CL_SAMPLE_RATE_HZ, CL_PACKET_SAMPLES, (double)session->run.sample_rate_hz,
                (int)session->run.count);
        return 2;
    }
    printf("The run %s. Frames dropped: %lu. Pulses withheld by the limits: %lu.\n",
           event == CL_ENDED ? "ended" : "was cut short", (unsigned long)session->line.dropped,
           (unsigned long)session->controller.limits.withheld);
    return event == CL_ENDED ? 0 : 1;
}

int main(int argc, char **argv) {
    static cl_session session;
    session.line.put = put;

    if (argc < 2 || argv[1][0] == '-' || !apply_arguments(&session.controller.policy, argc, argv)) {
        fprintf(stderr, "Usage: %s " USAGE "\n", argv[0]);
        return 2;
    }
    if (!open_raw(argv[1])) {
        perror(argv[1]);
        return 2;
    }
    uint8_t inbox[256];
    for (ssize_t count; (count = read(port, inbox, sizeof inbox)) > 0;) {
        for (ssize_t k = 0; k < count; k++) {
            cl_event event = cl_session_take(&session, inbox[k]);
            if (event == CL_STARTED) {
                apply_arguments(&session.controller.policy, argc, argv);
            } else if (event != CL_GOES_ON) {
                flush();
                return status_after(event, &session);
            }
        }
        flush();
    }
    fprintf(stderr, "The patient disconnected.\n");
    return 1;
}
