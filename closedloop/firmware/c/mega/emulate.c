/* A sketch on an Arduino Mega 2560, as simavr emulates it. This feeds the ADC pin and times the trigger pin.
 *
 *     ./emulate SKETCH [SAMPLES [ON_S [WRAP_S]]] > triggers.csv
 *
 * SAMPLES holds raw floats at the scenario's rate and in its unit, as NumPy's `tofile` writes float32. They are
 * joined by straight lines, and time 0 is the sketch's first conversion. The switch closes at ON_S, by default
 * 0.1, or is closed from the start if that is negative. `micros()` wraps at about WRAP_S, by default 5.
 * The serial port goes to standard error. With no SAMPLES, the sketch runs until it prints PASS or FAIL.
 */
#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_elf.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../src/cl_config.h"

enum { CLOCK_HZ = 16000000, SUPPLY_MV = 5000, SILENT_S = 120 };
enum { LEVEL_BIT = 3, SWITCH_BIT = 4, TRIGGER_BIT = 5 }; /* of port H: the Mega's pins 6, 7 and 8 */
enum { TCCR4A = 0xA0, COM4A1 = 7, OCR4AL = 0xA8, PORTH = 0x102 }; /* addresses, and a bit */

static avr_t *avr;
static float *samples;
static size_t count;
static avr_cycle_count_t first_cycle;
static int verdict = -1;

static void fail(const char *subject, const char *why) {
    fprintf(stderr, "%s: %s\n", subject, why);
    exit(2);
}

static double now_s(void) { return first_cycle ? (double)(avr->cycle - first_cycle) / CLOCK_HZ : 0; }

static avr_irq_t *line(uint32_t part, int number) { return avr_io_getirq(avr, part, number); }

static void on_conversion(avr_irq_t *irq, uint32_t value, void *unused) {
    if (!first_cycle) first_cycle = avr->cycle;
    if (!count) return;
    double place = now_s() * CL_SAMPLE_RATE_HZ;
    size_t k = place < count - 2 ? (size_t)place : count - 2;
    double signal = samples[k] + (place - k) * (samples[k + 1] - samples[k]);
    double share = (signal - CL_INPUT_LOW) / (CL_INPUT_HIGH - CL_INPUT_LOW);
    avr_raise_irq(line(AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), lround(SUPPLY_MV * fmin(fmax(share, 0), 1)));
}

/* `analogWrite` gives 0 and 255 with no PWM. */
static double level(void) {
    return avr->data[TCCR4A] >> COM4A1 & 1 ? avr->data[OCR4AL] / 255.0 : avr->data[PORTH] >> LEVEL_BIT & 1;
}

static void on_trigger(avr_irq_t *irq, uint32_t is_high, void *unused) {
    static double rise_s = NAN, rise_level;
    if (is_high && isnan(rise_s)) {
        rise_s = now_s();
        rise_level = level();
    } else if (!is_high && !isnan(rise_s)) {
        printf("%.6f,%.0f,%.3f\n", rise_s, 1e6 * (now_s() - rise_s), rise_level);
        rise_s = NAN;
    }
}

static void on_serial(avr_irq_t *irq, uint32_t byte, void *unused) {
    static char last[5];
    if (byte != '\r') fputc((int)byte, stderr);
    if (byte == '\n' && !strcmp(last, "PASS")) verdict = 0;
    if (byte == '\n' && !strcmp(last, "FAIL")) verdict = 1;
    memmove(last, last + 1, 3);
    last[3] = (char)byte;
}

static void skip_sleep(avr_t *unused, avr_cycle_count_t cycles) {}

static void log_errors(avr_t *unused, const int severity, const char *format, va_list values) {
    if (severity <= LOG_ERROR) vfprintf(stderr, format, values);
}

static void read_samples(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file || fseek(file, 0, SEEK_END)) fail(path, "cannot be read.");
    long bytes = ftell(file);
    rewind(file);
    count = (size_t)bytes / sizeof *samples;
    if (bytes < 8 || bytes % 4 || !(samples = malloc(bytes)) || fread(samples, 4, count, file) != count) {
        fail(path, "must hold two or more raw float32 samples.");
    }
    for (size_t k = 0; k < count; k++) {
        if (!isfinite(samples[k])) fail(path, "has a sample that is not finite, which no pin can carry.");
    }
    fclose(file);
}

static double seconds(const char *text) {
    char *end;
    double value = strtod(text, &end);
    if (end == text || *end || !(fabs(value) <= 4000)) fail(text, "is not a time of up to 4000 s.");
    return value;
}

/* `micros()` is this count of the Arduino core's, times 1024, plus Timer 0. */
static uint8_t *overflow_count(const elf_firmware_t *sketch) {
    for (uint32_t k = 0; k < sketch->symbolcount; k++) {
        const avr_symbol_t *each = sketch->symbol[k];
        if (!strcmp(each->symbol, "timer0_overflow_count")) return avr->data + (each->addr & 0xFFFF);
    }
    fail("timer0_overflow_count", "is not in the sketch, so its clock cannot be set.");
    return NULL;
}

static void set_switch(bool is_closed) {
    avr_ioport_external_t pull = {.name = 'H', .mask = 1 << SWITCH_BIT, .value = !is_closed << SWITCH_BIT};
    avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('H'), &pull); /* or the pull-up would win at the port's next write */
    avr_raise_irq(line(AVR_IOCTL_IOPORT_GETIRQ('H'), SWITCH_BIT), !is_closed);
}

static void step(void) {
    if (avr_run(avr) >= cpu_Done) fail("The sketch", "has crashed. It may need more RAM than a Mega has.");
    if (!first_cycle && avr->cycle > (avr_cycle_count_t)SILENT_S * CLOCK_HZ) fail("The sketch", "gives no result.");
}

int main(int argc, char **argv) {
    static elf_firmware_t sketch;
    if (argc < 2 || argc > 5) fail("Usage", "./emulate SKETCH [SAMPLES [ON_S [WRAP_S]]]");
    if (argc > 2) read_samples(argv[2]);
    double on_s = argc > 3 ? seconds(argv[3]) : 0.1, wrap_s = argc > 4 ? seconds(argv[4]) : 5;

    avr_global_logger_set(log_errors);
    if (elf_read_firmware(argv[1], &sketch) || !sketch.flashsize) fail(argv[1], "is not a built sketch.");
    if (!(avr = avr_make_mcu_by_name("atmega2560")) || avr_init(avr)) fail("simavr", "has no ATmega2560.");
    avr_load_firmware(avr, &sketch);
    avr->frequency = CLOCK_HZ;
    avr->vcc = avr->avcc = avr->aref = SUPPLY_MV;
    avr->sleep = skip_sleep;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &(uint32_t){0});
    avr_irq_register_notify(line(AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_serial, NULL);
    if (!count) {
        while (verdict < 0) step();
        return verdict;
    }

    avr_irq_register_notify(line(AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion, NULL);
    avr_irq_register_notify(line(AVR_IOCTL_IOPORT_GETIRQ('H'), TRIGGER_BIT), on_trigger, NULL);
    puts("time_s,width_us,level");
    set_switch(on_s < 0);
    while (!avr->sreg[S_I]) step(); /* the variables are now zeroed, and the core is about to start its timer */
    uint8_t *overflows = overflow_count(&sketch);
    for (int j = 0; j < 4; j++) overflows[j] = -(uint32_t)(1 + fabs(wrap_s) * 1e6 / 1024) >> 8 * j;
    double end_s = (count - 1) / (double)CL_SAMPLE_RATE_HZ;
    while (now_s() < fmin(on_s, end_s)) step();
    set_switch(true);
    while (now_s() < end_s) step();
    fprintf(stderr, "\nThe clock %s.\n", overflows[3] ? "did not wrap" : "wrapped");
    return 0;
}
