// Checks the controller, as built for this board, against Python's answers. It needs no wiring.
// Open the serial monitor at 115200 baud. The costs are in microseconds, and the last line is PASS or FAIL.
#include <cl_selftest.h>

static void put(uint8_t byte) { Serial.write(byte); }

static uint32_t lap() {
  static uint32_t last;
  uint32_t before = last;
  last = micros();
  return last - before;
}

void setup() {
  Serial.begin(115200);
  while (!Serial) continue;
  cl_selftest(put, lap);
}

void loop() {}
