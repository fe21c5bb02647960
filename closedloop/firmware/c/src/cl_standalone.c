#include "cl_standalone.h"

#include <string.h>

#define NEVER INT64_MAX
#define MISSING UINT16_MAX /* in place of a count */
#define SOONEST_ALARM_NS 20000 /* which leaves other interrupts their turn */
#define LATEST_ALARM_NS 10000000

static int64_t later(int64_t a, int64_t b) { return a > b ? a : b; }

static int64_t sooner(int64_t a, int64_t b) { return a < b ? a : b; }

/* The only use of the board's clock. An unsigned difference is right across its wrap. A step back, which
 * Arduino's clock can make after interrupts were held, is waited out: it would otherwise read as 71 minutes. */
static void read_clock(cl_standalone *self) {
    uint32_t elapsed_us = self->board->micros() - self->clock_us;
    if (elapsed_us > INT32_MAX) return;
    self->now_ns += (int64_t)elapsed_us * 1000;
    self->clock_us += elapsed_us;
}

static void set_level(cl_standalone *self, float level) {
    if (level != self->level) self->board->level(level);
    self->level = level;
}

/* The only way out for a trigger. One that cannot go within CL_TOLERANCE_NS of its time is withheld. */
static void fire(cl_standalone *self, int64_t due_ns, float level) {
    if (!(level > 0)) return;
    if (self->is_high || self->now_ns < self->ready_ns || self->now_ns - due_ns > CL_TOLERANCE_NS) {
        self->status.withheld++;
        return;
    }
    set_level(self, level);
    self->board->trigger(self->is_high = true);
    self->status.triggers++;
    read_clock(self);

    uint32_t gap_ns = (uint32_t)sooner(self->now_ns - self->fired_ns, CL_NS_PER_S);
    self->gaps_ns[self->oldest_gap] = gap_ns;
    if (++self->oldest_gap == CL_MAX_RATE_HZ) self->oldest_gap = 0;
    self->gaps_total_ns += (int64_t)gap_ns - self->gaps_ns[self->oldest_gap]; /* spans CL_MAX_RATE_HZ triggers */
    self->fired_ns = self->now_ns;
    self->ready_ns = self->now_ns + later(CL_REFRACTORY_NS, CL_NS_PER_S - self->gaps_total_ns);
}

#ifdef CL_TRAIN_HZ

static int64_t next_pulse_ns(const cl_standalone *self) {
    return self->train.is_running ? self->train.beat_ns : NEVER;
}

static void stop(cl_standalone *self) {
    self->train.is_running = false;
    self->train.level = 0;
    set_level(self, 0);
}

static void pulse(cl_standalone *self) {
    float level = self->train.level, slew = self->train.slew, goal = self->train.goal;
    self->train.level = fabsf(goal - level) <= 1.001f * slew ? goal : goal > level ? level + slew : level - slew;
    if ((self->train.level == 0 && goal == 0) || self->now_ns >= self->train.expires_ns) {
        stop(self);
        return;
    }
    fire(self, self->train.beat_ns, self->train.level);
    self->train.beat_ns += self->train.period_ns;
}

static void obey(cl_standalone *self, const cl_command *command, int64_t packet_ns) {
    const float ramp_ms = CL_RAMP_MS;
    self->train.goal = command->level;
    self->train.slew = ramp_ms > 0 ? 1000 / (command->train_hz * ramp_ms) : 1;
    self->train.period_ns = cl_whole_ns(1e9f / command->train_hz);
    self->train.expires_ns = packet_ns + command->time_ns;
    if (self->train.is_running) return;
    read_clock(self);
    self->train.beat_ns = later(self->now_ns, self->fired_ns + self->train.period_ns); /* a restart cannot hurry it */
    self->train.is_running = true;
}

#else

static int64_t next_pulse_ns(const cl_standalone *self) {
    return self->burst_count ? self->bursts[self->first_burst].at_ns : NEVER;
}

static void stop(cl_standalone *self) {
    self->burst_count = 0;
    set_level(self, 0);
}

static void pulse(cl_standalone *self) {
    cl_burst *burst = &self->bursts[self->first_burst];
    fire(self, burst->at_ns, burst->level);
    burst->at_ns += CL_BURST_GAP_NS;
    if (--burst->pulses) return;
    if (++self->first_burst == CL_WAITING_BURSTS) self->first_burst = 0;
    self->burst_count--;
}

/* A command for "now" waits for the scenario's delay, so that a faster board gives the simulated phase. */
static void obey(cl_standalone *self, const cl_command *command, int64_t packet_ns) {
    bool is_timed = command->action == CL_BURST_AT;
    int64_t at_ns = command->time_ns + (is_timed ? 0 : packet_ns + CL_DEADLINE_NS);
    if (at_ns < self->now_ns) {
        self->status.late++;
        if (is_timed && !CL_DELIVERS_LATE) return;
    }
    if (self->burst_count == CL_WAITING_BURSTS) {
        self->status.withheld += (uint32_t)command->pulses;
        return;
    }
    int32_t place = self->first_burst + self->burst_count++;
    if (place >= CL_WAITING_BURSTS) place -= CL_WAITING_BURSTS;
    self->bursts[place] = (cl_burst){later(at_ns, self->now_ns), command->pulses, command->level};
}

#endif

/* A pulse waits for the limits if they will soon allow it. */
static int64_t pulse_time_ns(const cl_standalone *self) {
    int64_t due_ns = next_pulse_ns(self);
    return due_ns < self->ready_ns && self->ready_ns - due_ns < CL_TOLERANCE_NS ? self->ready_ns : due_ns;
}

static void switch_off(cl_standalone *self) {
    self->status.is_on = false;
    stop(self);
}

static void follow_switch(cl_standalone *self) {
    bool is_open = !self->board->switch_is_closed();
    if (is_open && self->status.is_on) switch_off(self);
    if (!is_open && self->switch_was_open) self->status.is_on = self->is_newly_on = true;
    self->switch_was_open = is_open;
}

/* The times are summed with their fractions of a nanosecond, so they keep to `cl_time_ns`. */
static void keep(cl_standalone *self, uint16_t count) {
    self->counts[self->taken++ % CL_WAITING_SAMPLES] = count;
    uint32_t before = self->sample_fraction;
    self->sample_fraction += (uint32_t)CL_SAMPLE_FRACTION;
    self->sample_ns += (int64_t)CL_SAMPLE_NS + (self->sample_fraction < before);
}

static void sample(cl_standalone *self) {
    while (self->now_ns - self->sample_ns > (int64_t)CL_SAMPLE_NS / 2) keep(self, MISSING);
    if (self->now_ns < self->sample_ns) return;
    uint16_t count = self->board->read();
    self->status.clipped += count == 0 || count >= self->board->most_count;
    keep(self, count == MISSING ? MISSING - 1 : count);
}

void cl_standalone_tick(cl_standalone *self) {
    follow_switch(self);
    read_clock(self);
    if (self->is_high && self->now_ns >= self->fired_ns + CL_TRIGGER_NS) self->board->trigger(self->is_high = false);
    if (self->now_ns >= pulse_time_ns(self)) pulse(self);
    if (self->now_ns >= self->sample_ns) sample(self);

    int64_t next_ns = sooner(self->sample_ns, pulse_time_ns(self));
    if (self->is_high) next_ns = sooner(next_ns, self->fired_ns + CL_TRIGGER_NS);
    read_clock(self);
    uint32_t wait_ns = (uint32_t)later(SOONEST_ALARM_NS, sooner(next_ns - self->now_ns, LATEST_ALARM_NS));
    self->board->alarm((uint16_t)((wait_ns * UINT64_C(4294968)) >> 32)); /* a thousandth, with no slow division */
}

void cl_standalone_start(cl_standalone *self, const cl_board *board) {
    board->trigger(false);
    board->level(0);
    memset(self, 0, sizeof *self);
    self->board = board;
    cl_init(&self->controller, 0);
    self->fired_ns = INT64_MIN / 2;
    for (int32_t k = 0; k < CL_MAX_RATE_HZ; k++) self->gaps_ns[k] = CL_NS_PER_S;
    self->gaps_total_ns = (int64_t)CL_NS_PER_S * (CL_MAX_RATE_HZ - 1);

    board->hold(true); /* only now, as an AVR's clock loses time in a hold of over a millisecond */
    self->clock_us = board->micros();
    cl_standalone_tick(self);
    board->hold(false);
}

static void answer(cl_standalone *self, const cl_command *commands, int count) {
    int64_t packet_ns = cl_time_ns(self->controller.next_sample - 1);
    self->board->hold(true);
    read_clock(self);
    int64_t taken_ns = self->now_ns - packet_ns;
    if (count && self->status.is_on && !self->is_newly_on) {
        for (int k = 0; k < count; k++) obey(self, &commands[k], packet_ns);
        self->status.commands += (uint32_t)count;
        cl_standalone_tick(self);
    }
    self->board->hold(false);
    uint32_t taken_us = (uint32_t)sooner(taken_ns, UINT32_MAX) / 1000;
    if (taken_us > self->status.slowest_us) self->status.slowest_us = taken_us;
}

bool cl_standalone_work(cl_standalone *self) {
    const cl_board *board = self->board;
    cl_controller *controller = &self->controller;

    board->hold(true);
    uint32_t next = (uint32_t)controller->next_sample, waiting = self->taken - next;
    uint16_t count = self->counts[next % CL_WAITING_SAMPLES];
    if (waiting > CL_WAITING_SAMPLES) {
        self->status.lost += waiting;
        switch_off(self);
    } else if (waiting && count == MISSING) {
        self->status.lost++;
    }
    bool is_on = self->status.is_on, is_newly_on = self->is_newly_on;
    self->is_newly_on = false;
    board->hold(false);

    if (is_newly_on) { /* as at the end of a simulation's baseline */
        memset(&controller->policy, 0, sizeof controller->policy);
        cl_policy_init(&controller->policy);
    }
    if (!waiting) return false;
    controller->baseline_samples = is_on ? 0 : UINT64_MAX;
    if (waiting > CL_WAITING_SAMPLES) { /* filling the gap would take as long again */
        cl_estimator_init(&controller->estimator);
        cl_skip(controller, waiting);
        return true;
    }
    float share = ((float)count + 0.5f) / ((float)board->most_count + 1);
    float value = board->input_low + share * (board->input_high - board->input_low);
    cl_command commands[CL_MAX_COMMANDS];
    int command_count = cl_step(controller, count == MISSING ? NAN : value, commands);
    if (!controller->in_packet) answer(self, commands, command_count);
    return true;
}

cl_status cl_standalone_status(cl_standalone *self) {
    self->board->hold(true);
    cl_status status = self->status;
    self->board->hold(false);
    status.withheld += self->controller.limits.withheld;
    return status;
}
