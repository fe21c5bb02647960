#include "cl_selftest.h"

#include "cl_vectors.h"
#include "closedloop.h"

static void say(void (*put)(uint8_t), const char *text) {
    while (*text) put((uint8_t)*text++);
}

/* Arduino compiles this file for every sketch, and an AVR allows no array above 32,767 bytes. */
#if CL_VECTOR_BYTES > PTRDIFF_MAX

bool cl_selftest(void (*put)(uint8_t byte), uint32_t (*lap)(void)) {
    (void)lap;
    say(put, "The test vectors are too long for this processor.\nFAIL\n");
    return false;
}

#else

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define PHASE_TOLERANCE (0.5f * CL_TAU / 360)
#define AMPLITUDE_TOLERANCE 0.01f
#define TIME_TOLERANCE_NS ((int32_t)(1e9f / CL_LOW_HZ / 180)) /* two degrees */

static const CL_FLASH float samples[] = CL_VECTOR_SAMPLES;

/* At every CL_VECTOR_STRIDE-th sample. The phase is NaN where the estimate is not valid. */
static const CL_FLASH struct {
    float phase, amplitude;
} estimates[] = CL_VECTOR_ESTIMATES;

/* In order, and closed by one that no sample reaches. A burst's time is absolute. */
static const CL_FLASH struct {
    uint32_t sample;
    int64_t time_ns;
    float level;
} expected[] = CL_VECTOR_COMMANDS;

typedef struct {
    uint32_t compared, wrongly_valid;
    float phase_error, amplitude_error, amplitude;
    uint32_t bursts, bursts_matched, next_burst;
    uint32_t next_setting;
    float level, expected_level, level_error, expected_total;
} tally;

static void compare_estimate(tally *t, const cl_estimate *estimate, uint32_t row) {
    if (estimate->is_valid == (bool)isnan(estimates[row].phase)) {
        t->wrongly_valid++;
    } else if (estimate->is_valid) {
        t->compared++;
        t->phase_error += fabsf(cl_wrap(estimate->phase - estimates[row].phase));
        if (CL_GIVES_AMPLITUDE) {
            t->amplitude_error += fabsf(estimate->amplitude - estimates[row].amplitude);
            t->amplitude += estimates[row].amplitude;
        }
    }
}

static void compare_command(tally *t, const cl_command *command, uint32_t sample) {
    if (command->action == CL_TRAIN) {
        t->level = command->level;
        return;
    }
    int64_t at_ns = command->time_ns + (command->action == CL_BURST_NOW ? cl_time_ns(sample) : 0);
    while (expected[t->next_burst].time_ns < at_ns - TIME_TOLERANCE_NS) t->next_burst++;
    t->bursts++;
    t->bursts_matched += expected[t->next_burst].time_ns <= at_ns + TIME_TOLERANCE_NS;
}

/* Rounding can move a threshold's crossing by a packet, so a few commands may differ. */
static bool commands_agree(const tally *t, const cl_controller *controller) {
#ifdef CL_TRAIN_HZ
    (void)controller;
    return t->level_error <= 0.02f * t->expected_total;
#else
    uint32_t wanted = COUNT(expected) - 1, slack = (wanted + 19) / 20;
    uint32_t excused = controller->limits.withheld / CL_BURST_PULSES;
    return t->bursts_matched + excused + slack >= wanted && t->bursts - t->bursts_matched <= slack;
#endif
}

static void say_number(void (*put)(uint8_t), const char *label, uint32_t number) {
    uint32_t power = 1;
    say(put, label);
    while (number / power >= 10) power *= 10;
    for (; power; power /= 10) put((uint8_t)('0' + number / power % 10));
    put('\n');
}

bool cl_selftest(void (*put)(uint8_t byte), uint32_t (*lap)(void)) {
    static cl_controller controller;
    tally t = {0};
    uint64_t total_ticks = 0;
    uint32_t most_ticks = 0;

    cl_init(&controller, 0);
    for (uint32_t k = 0; k < COUNT(samples); k++) {
        cl_command commands[CL_MAX_COMMANDS];
        if (lap) lap();
        int count = cl_step(&controller, samples[k], commands);
        uint32_t ticks = lap ? lap() : 0;
        total_ticks += ticks;
        if (ticks > most_ticks) most_ticks = ticks;

        if (k % CL_VECTOR_STRIDE == 0) compare_estimate(&t, &controller.estimate, k / CL_VECTOR_STRIDE);
        for (int j = 0; j < count; j++) compare_command(&t, &commands[j], k);
        while (expected[t.next_setting].sample <= k) t.expected_level = expected[t.next_setting++].level;
        t.level_error += fabsf(t.level - t.expected_level);
        t.expected_total += t.expected_level;
    }

    float phase_error = t.phase_error / (float)t.compared;
    bool estimates_agree = !t.wrongly_valid && phase_error <= PHASE_TOLERANCE &&
                           t.amplitude_error <= AMPLITUDE_TOLERANCE * t.amplitude;
    bool passes = estimates_agree && commands_agree(&t, &controller);
    say_number(put, "Mean phase difference, in millionths of a cycle: ",
               (uint32_t)cl_clamp(phase_error / CL_TAU * 1e6f + 0.5f, 0, 1e6f));
    say(put, estimates_agree ? "The estimates agree.\n" : "The estimates differ.\n");
    say(put, commands_agree(&t, &controller) ? "The commands agree.\n" : "The commands differ.\n");
    say_number(put, "Bytes of state: ", sizeof controller);
    if (lap) {
        say_number(put, "Mean cost of a step: ", (uint32_t)(total_ticks / COUNT(samples)));
        say_number(put, "Most cost of a step: ", most_ticks);
    }
    say(put, passes ? "PASS\n" : "FAIL\n");
    return passes;
}

#endif
