// Preloaded with `node --import`. From then on this process and its children lack the file calls of Linux 4.11 and later.
import koffi from 'koffi';

/** openat2, statx and preadv2. */
const MISSING = { x64: [437, 332, 327], arm64: [437, 291, 286] }[process.arch];
const [PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, SECCOMP_MODE_FILTER] = [22, 38, 2];

const instruction = (code, k, jt = 0) => ({ code, jt, jf: 0, k });
const loadCallNumber = instruction(0x20, 0);
const skipIfEqual = (number, count) => instruction(0x15, number, count);
const [allow, failWithEnosys] = [instruction(0x06, 0x7fff0000), instruction(0x06, 0x00050000 + 38)];
const filter = [
  loadCallNumber,
  ...MISSING.map((number, index) => skipIfEqual(number, MISSING.length - index)),
  allow,
  failWithEnosys,
];

const Instruction = koffi.struct({ code: 'uint16', jt: 'uint8', jf: 'uint8', k: 'uint32' });
const Program = koffi.struct({ length: 'uint16', filter: koffi.pointer(Instruction) });
const prctl = koffi
  .load('libc.so.6')
  .func('prctl', 'int', ['int', 'long', koffi.pointer(Program), 'long', 'long']);
if (
  prctl(PR_SET_NO_NEW_PRIVS, 1, null, 0, 0) ||
  prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, { length: filter.length, filter }, 0, 0)
)
  throw new Error(`the seccomp filter was refused with errno ${koffi.errno()}`);
