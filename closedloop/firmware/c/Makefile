CFLAGS ?= -O2
STRICT = -std=c99 -pedantic -Wall -Wextra -Wconversion -Wdouble-promotion -Wshadow
CORE = $(filter-out src/cl_selftest.c src/cl_standalone.c,$(wildcard src/*.c))
HEADERS = $(wildcard src/*.h cortex-m4/*.h)

ARM ?= arm-none-eabi-
ARM_CFLAGS ?= -O2
ARM_CPU ?= -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16
ARM_TARGET = $(ARM_CPU) -mthumb -fno-math-errno \
	-ffunction-sections -fdata-sections -nostartfiles --specs=nano.specs -Tcortex-m4/board.ld -Wl,--gc-sections
QEMU = qemu-system-arm -machine mps2-an386 -nic none -display none -monitor none -no-reboot
PORT ?= patient.tty

# Where Debian's arduino-builder and arduino-core-avr put their files. In Debian 12 the core uses DECIMAL_DIG,
# which its avr-gcc 5.4 defines only for C.
ARDUINO ?= -hardware /usr/share/arduino/hardware -hardware /usr/share/arduino-builder -tools /usr/bin \
	-prefs compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__
BOARD ?= arduino:avr:mega:cpu=atmega2560
ON_S ?= 0.1
WRAP_S ?= 5

.PHONY: all test size qemu qemu-test mega mega-test clean
.DELETE_ON_ERROR:

all: controller replay selftest

selftest selftest.elf: src/cl_selftest.c

controller replay selftest: %: host/%.c $(CORE) $(HEADERS)
	$(CC) $(STRICT) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.c,$^) -lm

controller.elf selftest.elf: %.elf: cortex-m4/%.c cortex-m4/board.c cortex-m4/board.ld $(CORE) $(HEADERS)
	$(ARM)gcc $(STRICT) $(ARM_TARGET) $(ARM_CFLAGS) -o $@ $(filter %.c,$^) -lm

test: selftest
	./selftest

size: controller.elf
	$(ARM)size $<

qemu: controller.elf
	$(QEMU) -kernel $< -chardev serial,id=line,path="$(PORT)" -serial chardev:line

qemu-test: selftest.elf
	$(QEMU) -kernel $< -icount shift=0 -serial file:selftest.txt
	@cat selftest.txt
	@grep -q PASS selftest.txt

# The builder wants this library in a folder of libraries, and its own output outside of it.
%.ino.elf: $(wildcard src/* examples/*/*)
	@work=$$(mktemp -d) && trap 'rm -r "$$work"' EXIT && mkdir -p "$$work/build" "$$work/libraries/closedloop" && \
	cp -R src library.properties "$$work/libraries/closedloop" && \
	arduino-builder -compile $(ARDUINO) $(ARDUINO_FLAGS) -fqbn $(BOARD) -libraries "$$work/libraries" \
		-build-path "$$work/build" examples/$*/$*.ino >&2 && cp "$$work/build/$@" "$$work/build/$*.ino.hex" .

emulate: mega/emulate.c src/cl_config.h
	$(CC) -std=gnu99 -Wall $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $< -lsimavr -lm

mega: emulate standalone.ino.elf
	@test -n "$(SAMPLES)" || { echo "Give SAMPLES=FILE, which holds the signal as raw float32." >&2; exit 2; }
	./emulate standalone.ino.elf "$(SAMPLES)" "$(ON_S)" "$(WRAP_S)" > triggers.csv

mega-test: emulate selftest.ino.elf
	./emulate selftest.ino.elf 2>&1

clean:
	rm -f controller replay selftest emulate selftest.txt triggers.csv *.elf *.hex
