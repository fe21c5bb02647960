// The controller with no computer: it reads a signal on one pin, and sends triggers on another.
//
// THE TRIGGER IS FOR A SEPARATE, ISOLATED STIMULATOR that keeps its own limits. Never wire this board to an
// electrode or a person. It is for research and teaching, and is not a medical device.
//
// The library's README says what the board must match. board.h has the pins, and all that depends on the board.
// The output starts off. To switch it on, open the switch and then close it. The LED is lit while it is on.
// The serial port, at 115200 baud, gives a line of counts about once a second. Nothing needs to read it.
#include <cl_standalone.h>

#include "board.h"

// The signal, in the scenario's unit, that your amplifier turns into 0 V and into the ADC's reference voltage.
const float INPUT_LOW = CL_INPUT_LOW, INPUT_HIGH = CL_INPUT_HIGH;

static const cl_board board = {boardMicros,  boardAlarm, boardHold,  boardRead, boardSwitchIsClosed,
                               boardTrigger, boardLevel, MOST_COUNT, INPUT_LOW, INPUT_HIGH};
static cl_standalone device;

void onAlarm() { cl_standalone_tick(&device); }

// One count for each call, and only if the port has room, so that the controller never waits for it.
static void report() {
  static const char *const names[] = {"on=",        " commands=", " late=",    " triggers=",
                                      " withheld=", " lost=",     " clipped=", " slowest_us="};
  static cl_status status;
  static uint32_t lastMs;
  static uint8_t field;

  if ((!field && millis() - lastMs < 1000) || Serial.availableForWrite() < 32) return;
  if (!field) {
    lastMs = millis();
    status = cl_standalone_status(&device);
  }
  const uint32_t values[] = {status.is_on,    status.commands, status.late,    status.triggers,
                             status.withheld, status.lost,     status.clipped, status.slowest_us};
  Serial.print(names[field]);
  Serial.print(values[field]);
  if (++field < sizeof names / sizeof *names) return;
  Serial.println();
  field = 0;
}

void setup() {
  boardBegin();
  Serial.begin(115200);
  Serial.println(F("closedloop: triggers for a separate, isolated stimulator. Not a medical device."));
  Serial.println(F("The output is off until the switch has been opened and then closed."));
  cl_standalone_start(&device, &board);
}

void loop() {
  if (cl_standalone_work(&device)) {
    digitalWrite(LED_BUILTIN, device.status.is_on);
    report();
  } else {
    boardWait();
  }
}
