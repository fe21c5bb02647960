// As much of Arduino as the sketch uses, with its serial port on standard input and output.
#include <cstdint>
#include <cstdio>

enum { LOW = 0, HIGH = 1, OUTPUT = 1, LED_BUILTIN = 13 };
static void pinMode(int, int) {}
static void digitalWrite(int, int) {}

static struct {
    void begin(unsigned long) {}
    int read() { return getchar(); }
    size_t write(const uint8_t *bytes, size_t count) { return fwrite(bytes, 1, count, stdout); }
    void flush() {}
} Serial;

#include "serial.ino"

int main() {
    setup();
    while (!feof(stdin)) loop();
}
