#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR REGISTER(0x4000400C)
#define UART_DIVIDER REGISTER(0x40004010)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define NVIC_ENABLE REGISTER(0xE000E100)
#define NVIC_UNPEND REGISTER(0xE000E280)
#define RESET_CONTROL REGISTER(0xE000ED0C)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)

enum { SENDING = 1, RECEIVING = 2, RECEIVE_INTERRUPT = 8, UART_IRQ = 1 };
enum { CLOCK_HZ = 25000000, BAUD = 921600, SYSTICK_MOST = 0xFFFFFF };

extern uint32_t data_image[], data_start[], data_end[], zeroed_start[], zeroed_end[], stack_top[];
int main(void);
void board_start(void);

void board_put(uint8_t byte) {
    while (UART_STATE & SENDING) continue;
    UART_DATA = byte;
}

/* Interrupts stay masked: a pending one only ends the sleep. */
uint8_t board_get(void) {
    while (!(UART_STATE & RECEIVING)) {
        __asm__ volatile("wfi");
        UART_CLEAR = RECEIVING;
        NVIC_UNPEND = UART_IRQ;
    }
    return (uint8_t)UART_DATA;
}

uint32_t board_lap(void) {
    static uint32_t last;
    uint32_t now = SYSTICK_VALUE, ticks = (last - now) & SYSTICK_MOST;
    last = now;
    return ticks * (1000000000 / CLOCK_HZ);
}

/* Under `-no-reboot` this ends QEMU. */
static void reset(void) {
    while (UART_STATE & SENDING) continue;
    RESET_CONTROL = 0x05FA0004;
    for (;;) continue;
}

void board_start(void) {
    COPROCESSOR_ACCESS |= 0xFu << 20; /* the floating-point unit */
    __asm__ volatile("dsb\n isb\n cpsid i" ::: "memory");
    for (uint32_t *from = data_image, *to = data_start; to < data_end;) *to++ = *from++;
    for (uint32_t *to = zeroed_start; to < zeroed_end;) *to++ = 0;

    UART_DIVIDER = CLOCK_HZ / BAUD;
    UART_CONTROL = SENDING | RECEIVING | RECEIVE_INTERRUPT;
    NVIC_ENABLE = UART_IRQ;
    SYSTICK_RELOAD = SYSTICK_MOST;
    SYSTICK_CONTROL = 5; /* count the processor's clock */
    main();
    reset();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*start)(void), (*non_maskable)(void), (*fault)(void);
} vectors = {stack_top, board_start, reset, reset};
