/* The controller on a file of samples, with no patient.
 *
 *     ./replay SAMPLES [ESTIMATES] > commands.csv
 *
 * Both files hold raw floats of this computer, as NumPy's `tofile` writes float32. ESTIMATES gets five for
 * each sample: phase, amplitude, frequency, uncertainty, and 1 where they are valid.
 */
#include <stdio.h>

#include "../src/closedloop.h"

static int failure(const char *path) {
    perror(path);
    return 2;
}

int main(int argc, char **argv) {
    static const char *const actions[] = {"burst_at", "burst_now", "train"};
    static cl_controller controller;

    if (argc < 2 || argc > 3) {
        fprintf(stderr, "Usage: %s SAMPLES [ESTIMATES]\n", argv[0]);
        return 2;
    }
    FILE *samples = fopen(argv[1], "rb"), *estimates = NULL;
    if (!samples) return failure(argv[1]);
    if (argc == 3 && !(estimates = fopen(argv[2], "wb"))) return failure(argv[2]);

    cl_init(&controller, 0);
    puts("sample,action,time_ns,level,pulses,train_hz");
    for (float sample; fread(&sample, sizeof sample, 1, samples);) {
        cl_command commands[CL_MAX_COMMANDS];
        int count = cl_step(&controller, sample, commands);
        for (const cl_command *each = commands; each < commands + count; each++) {
            printf("%llu,%s,%lld,%.9g,%d,%.9g\n", (unsigned long long)controller.next_sample - 1,
                   actions[each->action], (long long)each->time_ns, (double)each->level, (int)each->pulses,
                   (double)each->train_hz);
        }
        const cl_estimate *now = &controller.estimate;
        float row[] = {now->phase, now->amplitude, now->frequency_hz, now->uncertainty, now->is_valid};
        if (estimates) fwrite(row, sizeof row, 1, estimates);
    }
    if (ferror(samples) || fclose(samples)) return failure(argv[1]);
    return estimates && (ferror(estimates) || fclose(estimates)) ? failure(argv[2]) : 0;
}
