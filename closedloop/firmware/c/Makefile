CFLAGS ?= -O2
STRICT = -std=c99 -pedantic -Wall -Wextra -Wconversion -Wdouble-promotion -Wshadow
CORE = $(wildcard src/*.c)
HEADERS = $(wildcard src/*.h test/*.h cortex-m4/*.h)

ARM ?= arm-none-eabi-
ARM_CFLAGS ?= -O2
ARM_TARGET = -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -fno-math-errno \
	-ffunction-sections -fdata-sections -nostartfiles --specs=nano.specs -Tcortex-m4/board.ld -Wl,--gc-sections
QEMU = qemu-system-arm -machine mps2-an386 -nic none -display none -monitor none -no-reboot
PORT ?= patient.tty

.PHONY: all test size qemu qemu-test clean

all: controller replay selftest

selftest selftest.elf: test/cl_selftest.c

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

clean:
	rm -f controller replay selftest selftest.txt *.elf
