// All that depends on the board. cl_standalone.h says what each function must do.
#include <Arduino.h>

const uint8_t SIGNAL_PIN = A0;
const uint8_t LEVEL_PIN = 6;    // PWM, whose duty cycle is the share of the full current
const uint8_t SWITCH_PIN = 7;   // through a switch to ground
const uint8_t TRIGGER_PIN = 8;  // it floats during a reset, so give it 10 kilohms to ground
const uint16_t MOST_COUNT = 1023;

void onAlarm();

static uint32_t boardMicros() { return micros(); }
static uint16_t boardRead() { return analogRead(SIGNAL_PIN); }
static bool boardSwitchIsClosed() { return digitalRead(SWITCH_PIN) == LOW; }
static void boardTrigger(bool isHigh) { digitalWrite(TRIGGER_PIN, isHigh ? HIGH : LOW); }
static void boardLevel(float level) { analogWrite(LEVEL_PIN, static_cast<int>(255 * level + 0.5f)); }

static void beginPins() {
  pinMode(TRIGGER_PIN, OUTPUT);
  digitalWrite(TRIGGER_PIN, LOW);
  pinMode(SWITCH_PIN, INPUT_PULLUP);
  pinMode(LED_BUILTIN, OUTPUT);
}

#if defined(__AVR__) && !defined(BOARD_POLLS)  // Timer 1 is the alarm
#include <avr/sleep.h>

static volatile bool hasRung;

ISR(TIMER1_COMPA_vect) {
  hasRung = true;
  onAlarm();
}

static void boardBegin() {
  beginPins();
  TCCR1B = 0;  // the Arduino core has started it for PWM
  TCCR1A = 0;
  TIMSK1 = _BV(OCIE1A);
}

static void boardAlarm(uint16_t us) {
  TCCR1B = 0;
  TCNT1 = 0;
  OCR1A = static_cast<uint32_t>(us) * (F_CPU / 1000000) / 8;
  TIFR1 = _BV(OCF1A);
  TCCR1B = _BV(WGM12) | _BV(CS11);  // count up to OCR1A, at an eighth of the clock
}

static void boardHold(bool isHeld) {
  if (isHeld) noInterrupts();
  else interrupts();
}

// Sleep until the alarm has rung. The instruction after `sei` runs before any interrupt, so none is missed.
static void boardWait() {
  sleep_enable();
  cli();
  while (!hasRung) {
    sei();
    sleep_cpu();
    cli();
  }
  hasRung = false;
  sei();
}

#else  // Any other board polls its clock between steps. A step then delays a trigger, so it must be short.

static void boardBegin() {
  beginPins();
#ifndef __AVR__
  analogReadResolution(10);  // to suit MOST_COUNT
#endif
}

static void boardAlarm(uint16_t) {}
static void boardHold(bool) {}
static void boardWait() { onAlarm(); }

#endif
