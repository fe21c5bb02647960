/* A board whose clock is simulated, with a 16-bit ADC. Each argument is in microseconds.
 *
 *     fake_board STEP JITTER HANG SWITCH... < samples > edges
 *
 * A step takes STEP, an alarm is up to JITTER late, and the main loop hangs from HANG on. The switch starts open,
 * and changes at each SWITCH. The clock steps back once, as Arduino's can, and wraps after 2.5 s. */
#include <stdio.h>
#include <stdlib.h>

#include "cl_standalone.h"

static cl_standalone device;
static float samples[100000], level;
static long now_us, alarm_us, jitter_us;
static char **switches;

static void alarm_in(uint16_t us) { alarm_us = now_us + us + rand() % (jitter_us + 1); }
static void hold(bool is_held) { (void)is_held; }
static void set_level(float value) { level = value; }
static void trigger(bool is_high) { printf("%ld %d %f\n", now_us, is_high, (double)level); }

static uint32_t micros(void) {
    static int readings;
    return (uint32_t)(now_us - 2500000 - (++readings == 500 ? 1024 : 0));
}

static uint16_t read_adc(void) {
    float signal = samples[lround((double)now_us * (double)CL_SAMPLE_RATE_HZ / 1e6)];
    return (uint16_t)cl_clamp(65536 * (signal - CL_INPUT_LOW) / (CL_INPUT_HIGH - CL_INPUT_LOW), 0, 65535);
}

static bool is_closed(void) {
    int passed = 0;
    while (switches[passed] && atol(switches[passed]) <= now_us) passed++;
    return passed % 2;
}

static void run_until(long time_us) {
    while (alarm_us <= time_us) {
        now_us = alarm_us;
        cl_standalone_tick(&device);
    }
    now_us = time_us;
}

int main(int argc, char **argv) {
    static const cl_board board = {micros,    alarm_in, hold,         read_adc,     is_closed, trigger,
                                   set_level, 65535,    CL_INPUT_LOW, CL_INPUT_HIGH};
    if (argc < 4) return 2;
    long step_us = atol(argv[1]), hang_us = atol(argv[3]);
    long end_us = lround(1e6 * (double)(fread(samples, 4, 99000, stdin) - 1) / (double)CL_SAMPLE_RATE_HZ);
    jitter_us = atol(argv[2]);
    switches = argv + 4;

    cl_standalone_start(&device, &board);
    while (now_us < end_us) {
        bool has_work = now_us < hang_us && device.taken != (uint32_t)device.controller.next_sample;
        run_until(has_work ? now_us + step_us : alarm_us);
        if (has_work) cl_standalone_work(&device);
    }
    cl_status s = cl_standalone_status(&device);
    fprintf(stderr, "on=%d commands=%u late=%u triggers=%u withheld=%u lost=%u clipped=%u slowest_us=%u\n", s.is_on,
            s.commands, s.late, s.triggers, s.withheld, s.lost, s.clipped, s.slowest_us);
    return 0;
}
