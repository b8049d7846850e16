"""QEMU ignores clocks, pins and watchdogs. Here the ports are held against the vendors' SVDs."""

import re
import struct

import pytest
import unicorn
from unicorn import arm_const

from boards.counting_node import firmware
from boards.svd import chip, lowest_bit
from duio.boards import build_image, find_board
from duio.boards.binary import as_bin
from duio.boards.protocol import Status, decode
from duio.boards.sources import FIRMWARE

CORE = range(0xE000_E000, 0xE000_F000)
NVIC_ISER, CPACR, SYST_CSR = 0xE000_E100, 0xE000_ED88, 0xE000_E010


@pytest.mark.parametrize("board", ["stm32f4", "microbit"])
def test_every_name_in_the_header_has_the_vendors_value(board):
    registers, vendor = chip(board)
    vendor = dict(vendor)
    for name, register in registers.items():
        vendor[name] = register.address
        vendor |= {f"{name}_{choice}": value for choice, value in register.choices.items()}
        for field, mask in register.masks.items():
            vendor |= {f"{name}_{field}_MASK": mask, f"{name}_{field}_AT": lowest_bit(mask)}
    text = (FIRMWARE / board / "duio_registers.h").read_text()
    ours = {n: int(v, 0) for n, v in re.findall(r"#define (\w+) \S*?(0x\w+|\d+)U\)*\n", text)}
    assert len(ours) == text.count("#define") - 1
    assert ours == {name: vendor.get(name) for name in ours}


class Chip:
    """Runs an image until it first sleeps. Its registers keep what is written, and say "ready"."""

    def __init__(self, board, baud=115200, pll_locks=True):
        self.registers, self.interrupts = chip(board)
        self.names = {register.address: name for name, register in self.registers.items()}
        self.values = {name: register.reset for name, register in self.registers.items()}
        self.writes, self.core, self.pll_locks = [], {}, pll_locks
        self.flash = as_bin(build_image(find_board(board), firmware(), baud=baud))
        cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        start = 0x0800_0000 if board == "stm32f4" else 0
        cpu.mem_map(start, 256 << 10)
        cpu.mem_write(start, self.flash)
        cpu.mem_map(0x2000_0000, (96 if board == "stm32f4" else 16) << 10)
        for base in (0x4000_0000, 0x5000_0000, 0xE000_0000):
            cpu.mmio_map(base, 1 << 20, self._read, base, self._write, base)
        stack, reset = struct.unpack_from("<II", self.flash)
        cpu.reg_write(arm_const.UC_ARM_REG_SP, stack)
        cpu.emu_start(reset, 0xFFFF_FFF0, count=5_000_000)
        assert cpu.mem_read(cpu.reg_read(arm_const.UC_ARM_REG_PC) - 2, 2) == b"\x30\xbf"  # WFI

    def _read(self, _cpu, offset, _size, base):
        if base + offset in CORE:
            return self.core.get(base + offset, 0)
        name = self.names[base + offset]
        value, masks = self.values[name], self.registers[name].masks
        if name == "RCC_CR" and self.pll_locks and self.field(name, "PLLON"):
            return value | masks["PLLRDY"]
        if name == "RCC_CFGR":
            return value | self.field(name, "SW") << lowest_bit(masks["SWS"])
        if name == "CLOCK_EVENTS_HFCLKSTARTED":
            return self.values["CLOCK_TASKS_HFCLKSTART"]
        return masks["TXE"] if name == "USART2_SR" else value or name == "UART0_EVENTS_TXDRDY"

    def _write(self, _cpu, offset, _size, value, base):
        if base + offset in CORE:
            self.core[base + offset] = value
        else:
            self.writes.append((self.names[base + offset], value))
            self.values[self.names[base + offset]] = value

    def field(self, name, field):
        return self.registers[name].field(field, self.values[name])

    def written(self, name):
        return [value for register, value in self.writes if register == name]

    def in_order(self, *names):
        firsts = [[register for register, _ in self.writes].index(name) for name in names]
        return firsts == sorted(firsts)

    def serves(self, uart, data):
        irq = self.interrupts[f"{uart}_IRQ"]
        handler = struct.unpack_from("<I", self.flash, 4 * (16 + irq))[0]
        greeting = decode(bytes(self.written(data)).strip(b"\0"))
        enabled = self.core[NVIC_ISER + 4 * (irq // 32)] == 1 << irq % 32
        return enabled and handler & 1 and greeting[-1] == Status.SEND_AGAIN


def test_the_stm32_runs_at_84_mhz_within_the_f401s_limits():
    stm = Chip("stm32f4")
    m, n, p, q = (stm.field("RCC_PLLCFGR", f"PLL{letter}") for letter in "MNPQ")
    vco = 16 / m * n
    assert (stm.field("RCC_PLLCFGR", "PLLSRC"), stm.field("RCC_CFGR", "SW")) == (0, 2)
    assert 1 <= 16 / m <= 2
    assert 192 <= vco <= 432
    assert (vco / (2 * (p + 1)), vco / q) == (84, 48)
    assert [stm.field("RCC_CFGR", bus) for bus in ("HPRE", "PPRE1", "PPRE2")] == [0, 0b100, 0]
    assert stm.values["RCC_PLLCFGR"] >> 28 == stm.registers["RCC_PLLCFGR"].reset >> 28
    assert stm.field("FLASH_ACR", "LATENCY") == 2
    assert stm.in_order("FLASH_ACR", "RCC_PLLCFGR", "RCC_CR")
    assert (stm.core[CPACR], stm.core[SYST_CSR]) == (0xF << 20, 0b111)


@pytest.mark.parametrize(
    ("baud", "locks", "hertz"), [(115200, True, 42e6), (921600, True, 42e6), (115200, False, 8e6)]
)
def test_the_stm32s_line_is_8n1_on_pa2_and_pa3(baud, locks, hertz):
    stm = Chip("stm32f4", baud, locks)
    divider = stm.field("USART2_BRR", "DIV_MANTISSA") + stm.field("USART2_BRR", "DIV_FRACTION") / 16
    assert hertz / (16 * divider) == pytest.approx(baud, rel=0.01)
    on = {name for name in stm.registers["USART2_CR1"].masks if stm.field("USART2_CR1", name)}
    assert on == {"UE", "TE", "RE", "RXNEIE"}
    for pin in (2, 3):
        assert stm.field("GPIOA_MODER", f"MODER{pin}") == 2
        assert stm.field("GPIOA_AFRL", f"AFRL{pin}") == 7
    for name in ("GPIOA_MODER", "GPIOA_PUPDR"):  # The debug pins stay as they were.
        assert stm.values[name] >> 8 == stm.registers[name].reset >> 8
    assert stm.field("RCC_AHB1ENR", "GPIOAEN") == stm.field("RCC_APB1ENR", "USART2EN") == 1
    assert stm.in_order("RCC_AHB1ENR", "GPIOA_AFRL", "GPIOA_MODER")
    assert stm.in_order("RCC_APB1ENR", "USART2_BRR", "USART2_CR1")
    assert stm.serves("USART2", "USART2_DR")


def test_the_stm32s_watchdog_is_started_and_fed():
    stm = Chip("stm32f4")
    assert stm.written("IWDG_KR")[:3] == [0xCCCC, 0x5555, 0xAAAA]
    assert stm.writes[-1] == ("IWDG_KR", 0xAAAA)
    assert (4 << stm.field("IWDG_PR", "PR")) * (stm.field("IWDG_RLR", "RL") + 1) / 32000 == 4


def test_the_microbit_starts_its_crystal_pins_timer_and_watchdog():
    nrf = Chip("microbit")
    assert nrf.in_order("CLOCK_TASKS_HFCLKSTART", "UART0_PSELTXD", "UART0_ENABLE", "UART0_TXD")
    assert (nrf.values["UART0_PSELTXD"], nrf.values["UART0_PSELRXD"]) == (24, 25)
    assert nrf.field("GPIO_PIN_CNF24", "DIR") == nrf.field("GPIO_OUTSET", "PIN24") == 1
    assert nrf.field("GPIO_PIN_CNF25", "DIR") == nrf.field("GPIO_PIN_CNF25", "INPUT") == 0
    assert nrf.in_order("TIMER0_BITMODE", "TIMER0_PRESCALER", "TIMER0_TASKS_START")
    assert nrf.in_order("WDT_CONFIG", "WDT_CRV", "WDT_TASKS_START")
    assert (nrf.values["WDT_CRV"] + 1) / 32768 == 4
    assert nrf.writes[-1] == ("WDT_RR0", nrf.registers["WDT_RR0"].choices["RR_RELOAD"])
    assert nrf.serves("UART0", "UART0_TXD")


@pytest.mark.campaign
@pytest.mark.parametrize("baud", find_board("microbit").bauds)
def test_each_rate_of_the_microbit_is_nordics_setting(baud):
    nrf = Chip("microbit", baud)
    choice = f"BAUDRATE_BAUD{baud}"
    assert nrf.values["UART0_BAUDRATE"] == nrf.registers["UART0_BAUDRATE"].choices[choice]
