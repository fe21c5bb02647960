/* The controller with no host: from an ADC pin, on a timer, to a trigger pin.
 *
 * The pin triggers a separate, isolated stimulator. It must never be wired to an electrode or a person.
 *
 * `cl_standalone_tick` does all that must be on time, in the timer's interrupt: it takes the samples, times the
 * triggers and keeps their limits. `cl_standalone_work` runs the controller in the main loop. So a slow step delays
 * no sample and no trigger, and a train ends with its lease even if the main loop hangs. */
#ifndef CL_STANDALONE_H
#define CL_STANDALONE_H

#include "closedloop.h"

#ifdef __cplusplus
extern "C" {
#endif

/* All that depends on the board. */
typedef struct {
    uint32_t (*micros)(void);     /* a clock in microseconds, which may wrap */
    void (*alarm)(uint16_t us);   /* call `cl_standalone_tick` this long from now, and forget the last alarm */
    void (*hold)(bool is_held);   /* while true, keep that call waiting */
    uint16_t (*read)(void);       /* the ADC, from 0 to `most_count` */
    bool (*switch_is_closed)(void);
    void (*trigger)(bool is_high);
    void (*level)(float level);   /* the share of CL_AMPLITUDE_MA for the next trigger */
    uint16_t most_count;
    float input_low, input_high;  /* the signal, in the scenario's unit, at the two ends of the ADC's range */
} cl_board;

/* Since the start. */
typedef struct {
    uint32_t commands;
    uint32_t late;       /* commands whose time had passed when they were ready */
    uint32_t triggers;
    uint32_t withheld;   /* triggers that a limit stopped, or that the timer reached too late */
    uint32_t lost;       /* samples that were not taken on time, or that the controller was too slow for */
    uint32_t clipped;    /* samples at an end of the ADC's range */
    uint32_t slowest_us; /* from a packet's last sample to its answer, which is due within CL_DEADLINE_NS */
    bool is_on;
} cl_status;

typedef struct {
    int64_t at_ns;
    int32_t pulses; /* that are left */
    float level;
} cl_burst;

typedef struct {
    const cl_board *board;
    cl_controller controller; /* only the main loop touches it */
    cl_status status;
    bool switch_was_open, is_newly_on;

    uint32_t clock_us;
    int64_t now_ns; /* on the clock of the commands, which never wraps */

    int64_t sample_ns; /* of the next sample */
    uint32_t sample_fraction, taken;
    uint16_t counts[CL_WAITING_SAMPLES];

#ifdef CL_TRAIN_HZ
    struct {
        bool is_running;
        float level, goal, slew;
        int64_t beat_ns, period_ns, expires_ns;
    } train;
#else
    cl_burst bursts[CL_WAITING_BURSTS];
    int32_t first_burst, burst_count;
#endif

    bool is_high;
    float level;
    int64_t fired_ns, ready_ns;       /* the last trigger, and the earliest time for the next */
    uint32_t gaps_ns[CL_MAX_RATE_HZ]; /* before each of the last triggers, up to a second */
    int32_t oldest_gap;
    int64_t gaps_total_ns;
} cl_standalone;

/* Call this once, with no alarm set. The output starts off. It comes on when the switch closes, after it has been seen open. */
void cl_standalone_start(cl_standalone *self, const cl_board *board);

/* Call this when the alarm is due. More calls do no harm, so a board with no alarm can call it in its main loop. */
void cl_standalone_tick(cl_standalone *self);

/* Call this in the main loop. It takes one sample, or returns false if none waits. A controller that falls more
 * than CL_WAITING_SAMPLES behind switches the output off. */
bool cl_standalone_work(cl_standalone *self);

cl_status cl_standalone_status(cl_standalone *self);

#ifdef __cplusplus
}
#endif

#endif
