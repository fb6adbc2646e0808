// Publishes the process id of the primary that is in charge, in the pid file and to systemd.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { promisify } from 'node:util';
import { codeOf, messageOf } from '../util/errors.js';

const NOTIFY_MS = 5000;

/** Replaces the file atomically. If its directory is not writable, it overwrites the file in place. */
export function writePidFile(file: string): void {
  const [text, temporary] = [`${process.pid}\n`, `${file}.${process.pid}`];
  try {
    try {
      fs.writeFileSync(temporary, text, { mode: 0o644 });
      fs.renameSync(temporary, file);
    } catch {
      if (fs.existsSync(temporary)) fs.rmSync(temporary);
      fs.writeFileSync(file, text);
    }
  } catch (error) {
    const message = `edge.pid_file: cannot write ${file}: ${codeOf(error) ?? messageOf(error)}`;
    throw Object.assign(new Error(message), { code: 'CONFIG_INVALID' });
  }
}

/** Removes the file, unless it names another primary. */
export function removePidFile(file: string): void {
  try {
    if (Number(fs.readFileSync(file, 'latin1')) === process.pid) fs.rmSync(file);
  } catch {
    // It has gone already, or its directory is not ours to write.
  }
}

/** Whether this process is in a unit that listens for changes of its main process. */
export function isUnderSystemd(): boolean {
  return process.env.NOTIFY_SOCKET !== undefined;
}

/** Makes `pid` the main process of our unit, if systemd listens. Node cannot write to its datagram socket itself. */
export async function notifySystemd(pid: number): Promise<void> {
  if (!isUnderSystemd()) return;
  await promisify(execFile)('systemd-notify', [`MAINPID=${pid}`], { timeout: NOTIFY_MS });
}
