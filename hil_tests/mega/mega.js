// An Arduino Mega 2560 on avr8js, with its boot loader, no faster than real time.
//
//     node mega.js FLASH.bin
//
// It prints the TCP port of its serial line. As with DTR on a board, each connection resets it.
"use strict";
const fs = require("fs");
const net = require("net");
const avr = require("avr8js");

const HERTZ = 16e6;
const BOOT_WORD = 0x1f000;
const PAGE_BYTES = 256;
const SLICE_CYCLES = HERTZ / 1000;
const [SPM, SPMCSR, RAMPZ] = [0x95e8, 0x57, 0x5b];
const [FILL, ERASE, WRITE] = [0x01, 0x03, 0x05];

// avr8js describes an ATmega328P. These are the 2560's vectors.
const USART0 = {
  ...avr.usart0Config,
  rxCompleteInterrupt: 0x32,
  dataRegisterEmptyInterrupt: 0x34,
  txCompleteInterrupt: 0x36,
};
const TIMER0 = { ...avr.timer0Config, compAInterrupt: 0x2a, compBInterrupt: 0x2c, ovfInterrupt: 0x2e };

const flash = new Uint8Array(256 * 1024);
flash.set(fs.readFileSync(process.argv[2]));
const page = new Uint8Array(PAGE_BYTES).fill(0xff);

// avr8js has no SPM. As on the chip, a write can only clear bits.
function selfProgram(cpu) {
  const address = (cpu.data[RAMPZ] << 16) | cpu.dataView.getUint16(30, true);
  const start = address & -PAGE_BYTES;
  const order = cpu.data[SPMCSR] & 0x1f;
  if (order === FILL) page.set(cpu.data.subarray(0, 2), (address - start) & -2);
  if (order === ERASE) flash.fill(0xff, start, start + PAGE_BYTES);
  if (order === WRITE) {
    page.forEach((byte, k) => (flash[start + k] &= byte));
    page.fill(0xff);
  }
  cpu.data[SPMCSR] = 0;
}

function run(host) {
  const cpu = new avr.CPU(new Uint16Array(flash.buffer), 0x2100);
  const usart = new avr.AVRUSART(cpu, USART0, HERTZ);
  new avr.AVRIOPort(cpu, avr.portDConfig);
  new avr.AVRTimer(cpu, TIMER0);
  new avr.AVRWatchdog(cpu, avr.watchdogConfig, new avr.AVRClock(cpu, HERTZ, avr.clockConfig));
  // On the chip, a write to UCSR0A leaves its "data register empty" flag alone.
  const writeStatus = cpu.writeHooks[USART0.UCSRA];
  cpu.writeHooks[USART0.UCSRA] = (value, old) => {
    writeStatus(value, old);
    cpu.data[USART0.UCSRA] |= old & 0xa0;
    return true;
  };
  cpu.pc = BOOT_WORD;

  const [heard, said, started] = [[], [], performance.now()];
  const deliver = () => {
    if (!usart.rxEnable) heard.length = 0;
    if (heard.length && !usart.rxBusy) usart.writeByte(heard.shift());
  };
  usart.onRxComplete = deliver;
  usart.onByteTransmit = (byte) => said.push(byte);
  host.setNoDelay(true).on("data", (data) => heard.push(...data)).on("error", () => {});

  (function slice() {
    if (host.destroyed) return;
    for (const end = cpu.cycles + SLICE_CYCLES; cpu.cycles < end; cpu.tick()) {
      if (cpu.progMem[cpu.pc] === SPM) selfProgram(cpu);
      avr.avrInstruction(cpu);
    }
    deliver();
    if (said.length) host.write(Buffer.from(said.splice(0)));
    const ahead = (cpu.cycles / HERTZ) * 1000 - (performance.now() - started);
    if (ahead > 1) setTimeout(slice, ahead);
    else setImmediate(slice);
  })();
}

const server = net.createServer(run).listen(0, "127.0.0.1", () => console.log(server.address().port));
