# make -f governor.mk test    the self-test on this computer
# make -f governor.mk size    flash and static RAM on a Cortex-M, with the libraries that it needs
# make -f governor.mk qemu    the self-test on an emulated Cortex-M, with stack and instructions
#
# For a Cortex-M7 with double precision, add CPU="cortex-m7 -mfpu=fpv5-d16" BOARD=mps2-an500
CPU = cortex-m4
BOARD = mps2-an386
CFLAGS = -O2
CROSS = arm-none-eabi-
ARM = $(CROSS)gcc -std=c99 -Os -mthumb -mcpu=$(CPU) -mfloat-abi=hard -fno-math-errno \
	-ffunction-sections -fdata-sections -Wl,--gc-sections -nostartfiles --specs=nano.specs

.PHONY: test size qemu

test:
	$(CC) -std=c99 $(CFLAGS) governor.c selftest.c -lm -o selftest
	./selftest

size:
	echo 'rg_governor governor;' | $(ARM) -include governor.h -xc - governor.c -lm \
		-Wl,-e,rg_reset_vector,-u,rg_step_vector,-u,governor -o governor.elf
	$(CROSS)size governor.elf

# With -icount an instruction takes 1 ns, and the boards' SysTick counts at 25 MHz.
qemu:
	$(ARM) -DPER_TICK=40 -DRG_SELFTEST_NO_MAIN -T cortex_m.ld governor.c selftest.c cortex_m.c \
		-lm -o cortex_m.elf
	qemu-system-arm -M $(BOARD) -display none -serial null -monitor none -nic none -icount shift=0 \
		-semihosting -kernel cortex_m.elf
