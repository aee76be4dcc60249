/* Start-up for qemu's board mps2-an386, and the meters of replay.c. Files and output go through semihosting. */
#include <stdint.h>
#include <stdlib.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define FULL_FPU_ACCESS (0xFu << 20)
#define ENABLED_ON_CPU_CLOCK 5u
#define LONGEST_COUNT 0xFFFFFFu
#define INSTRUCTIONS_A_TICK 40 /* the board's clock has 25 MHz, and -icount shift=0 makes an instruction 1 ns */

#define PAINT 0xC5C5C5C5u
#define PAINTED_WORDS 1024

extern uint32_t stack_top;
void _start(void);

static void on_reset(void)
{
    COPROCESSOR_ACCESS |= FULL_FPU_ACCESS;
    SYSTICK_RELOAD = LONGEST_COUNT;
    SYSTICK_CONTROL = ENABLED_ON_CPU_CLOCK;
    __asm__ volatile("dsb; isb");
    _start();
}

static void on_fault(void) { _Exit(99); }

__attribute__((section(".vectors"), used)) static const void *const vectors[] = {&stack_top, on_reset, on_fault,
                                                                                 on_fault};

static uint32_t started;

void start_counting(void) { started = SYSTICK_VALUE; }

double counted(void) { return ((started - SYSTICK_VALUE) & LONGEST_COUNT) * INSTRUCTIONS_A_TICK; }

static volatile uint32_t *painted;

void paint_stack(void)
{
    __asm__ volatile("mov %0, sp" : "=r"(painted));
    for (int i = 1; i <= PAINTED_WORDS; i++) painted[-i] = PAINT;
}

unsigned stack_used(void)
{
    int words = PAINTED_WORDS;
    while (words > 0 && painted[-words] == PAINT) words--;
    return 4 * words;
}
