// The controller on a 32-bit Arduino or a Teensy, against a virtual patient on the computer:
//
//     closedloop patient scenario.toml --serial /dev/ttyACM0
//
// The LED is lit during a run. If the patient's sample rate or packets are not the exported ones, it stays
// dark and the patient is turned away. Nothing else may be printed to this port.
#include <cl_session.h>
#include <closedloop.h>

static cl_session session;
static uint8_t outbox[64];
static size_t outboxLength;

static void flushOutbox() {
  Serial.write(outbox, outboxLength);
  outboxLength = 0;
}

static void put(uint8_t byte) {
  outbox[outboxLength++] = byte;
  if (outboxLength == sizeof outbox) flushOutbox();
}

void setup() {
  pinMode(LED_BUILTIN, OUTPUT);
  Serial.begin(921600);
  session.line.put = put;
}

void loop() {
  int received = Serial.read();
  if (received < 0) return;
  if (cl_session_take(&session, static_cast<uint8_t>(received)) != CL_GOES_ON) {
    digitalWrite(LED_BUILTIN, session.is_running ? HIGH : LOW);
  }
  if (outboxLength) {
    flushOutbox();
    Serial.flush();  // a Teensy would otherwise hold a short reply back for a few milliseconds
  }
}
