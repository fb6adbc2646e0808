import fs from 'node:fs';
import os from 'node:os';
import type { FileCalls, FileStatus } from '../native/file-calls.js';

const { EIO, ENOSYS } = os.constants.errno;

/** The file calls where the native part is absent. Those that Node lacks fail as on a kernel that lacks them. */
export const NODE_FILE_CALLS: FileCalls = {
  open: (path, flags) => orErrno(() => fs.openSync(path, flags)),
  openCached: () => -ENOSYS,
  statusOf: (fd) => regularFile(() => fs.fstatSync(fd)),
  statusAt: (path) => regularFile(() => fs.lstatSync(path)),
  close: (fd) => void orErrno(() => (fs.closeSync(fd), 0)),
  read: (fd, into, start, length, position) => orErrno(() => fs.readSync(fd, into, start, length, position)),
  readCached: () => -ENOSYS,
  sendfile: () => -ENOSYS,
  pageIn: () => Promise.resolve(-ENOSYS),
  blocksRead: () => process.resourceUsage().fsRead,
};

function orErrno(call: () => number): number {
  try {
    return call();
  } catch (error) {
    return (error as NodeJS.ErrnoException).errno ?? -EIO;
  }
}

function regularFile(stat: () => fs.Stats): FileStatus | undefined {
  try {
    const stats = stat();
    return stats.isFile() ? stats : undefined;
  } catch {
    return undefined;
  }
}
