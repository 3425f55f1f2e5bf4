/* The self-test on a bare Cortex-M. It reports by semihosting, so it needs a debugger or QEMU. */
#include <stdint.h>

#include "selftest.h"

#if defined __ARM_ARCH_PROFILE && __ARM_ARCH_PROFILE == 'M'

/* A tick of SysTick is a cycle on a real part. governor.mk says what it is under QEMU. */
#ifndef PER_TICK
#define PER_TICK 1
#define UNIT "cycles"
#else
#define UNIT "instructions"
#endif

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define LAP (1u << 24)
#define UNTOUCHED 0xA5A5A5A5u

extern uint32_t data_image[], data_start[], data_end[], bss_end[], stack_top[];

static volatile uint32_t laps;

static void semihost(uint32_t request, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = request;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void say(const char *text) { semihost(0x04, (uintptr_t)text); }

static void say_number(const char *before, unsigned long long number)
{
    char digits[21], *first = digits + 20;
    *first = 0;
    do *--first = (char)('0' + number % 10);
    while (number /= 10);
    say(before);
    say(first);
}

static void leave(int passed)
{
    for (;;) semihost(0x18, passed ? 0x20026 : 0x20023); /* a normal exit, or a run-time error */
}

static void count_lap(void) { laps++; }

static unsigned long long now(void)
{
    uint32_t lap, value;
    do lap = laps, value = SYSTICK_VALUE;
    while (lap != laps || value == 0);
    return ((unsigned long long)lap * LAP + (LAP - value)) * PER_TICK;
}

static void fault(void)
{
    say("FAILED with a fault\n");
    leave(0);
}

__attribute__((noinline)) static void test(void)
{
    rg_selftest_result result;
    volatile uint32_t *top, *word;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (word = bss_end; word < top; word++) *word = UNTOUCHED;
    SYSTICK_RELOAD = LAP - 1, SYSTICK_VALUE = 0, SYSTICK_CONTROL = 7;
    int passed = rg_selftest(&result, now);
    for (word = bss_end; *word == UNTOUCHED;) word++;
    if (!passed) say_number("FAILED at sample ", (unsigned)result.failed), say(" of ");
    say_number(passed ? "passed: " : "", (unsigned)result.samples);
    say_number(" samples\nstack bytes: ", 4u * (unsigned)(top - word));
    say_number("\n" UNIT " at the reset: ", result.reset_time);
    say_number("\n" UNIT " in the mean step: ", result.total_time / (unsigned)(result.samples - 1));
    say_number("\n" UNIT " in the longest step: ", result.longest_time);
    say("\n");
    leave(passed);
}

void start(void)
{
#ifdef __ARM_FP
    COPROCESSOR_ACCESS |= 0xFu << 20;
    __asm__ volatile("dsb\n isb" ::: "memory");
#endif
    for (volatile uint32_t *word = data_start; word < bss_end; word++) *word = word < data_end ? data_image[word - data_start] : 0;
    test();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_top, {start, fault, fault, fault, fault, fault, [14] = count_lap}};

#endif
