// A system call that fails gives a negative errno, as the kernel itself does.
import os from 'node:os';
import { getSystemErrorName } from 'node:util';

export const { EAGAIN, ECONNABORTED, EINTR, EMFILE, ENFILE, ENOENT } = os.constants.errno;
const { EINVAL, ENOSYS, EOPNOTSUPP, EPERM } = os.constants.errno;

/** Whether the kernel, the file system or a seccomp filter does not offer the call as it was made. */
export function isUnsupported(result: number): boolean {
  return result === -ENOSYS || result === -EOPNOTSUPP || result === -EINVAL || result === -EPERM;
}

export function systemError(call: string, result: number): NodeJS.ErrnoException {
  const code = getSystemErrorName(result);
  return Object.assign(new Error(`${call} gave ${code}`), { code });
}

/** Gives the result of a call, or throws if the call failed. */
export function check(call: string, result: number): number {
  if (result < 0) throw systemError(call, result);
  return result;
}
