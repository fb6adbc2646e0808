import { setImmediate as nextTurn } from 'node:timers/promises';
import { getSystemErrorName } from 'node:util';
import { EAGAIN, EIO, type Kernel } from '../../native/kernel.js';
import { Refusal } from '../refusal.js';
import type { BodyPart, FileExtent } from '../reply.js';
import { CHUNK_BYTES, shrank, TURN_BYTES } from './body.js';
import { ClientGone, type Connection } from './connection.js';

const BRIDGE_BYTES = 256;

export interface Progress {
  /** Called once the first bytes are known to be readable, and before any is sent. */
  begin(): Promise<void> | undefined;
  sent(bytes: number): void;
}

export function suitsSendfile(part: BodyPart | undefined): part is FileExtent {
  return part !== undefined && part.length > CHUNK_BYTES && 'file' in part && !part.guard;
}

/** Sends an extent straight from the page cache. It waits for neither the disk nor the socket on the event loop. */
export async function sendExtent(
  connection: Connection,
  kernel: Kernel,
  extent: FileExtent,
  progress: Progress,
): Promise<void> {
  const { file } = extent;
  const end = extent.offset + extent.length;
  for (let position = extent.offset; position < end;) {
    const length = Math.min(end - position, TURN_BYTES);
    if (!file.isCached(position, length) && (await file.pageIn(position, length)) < length)
      throw shrank(file);
    if (position === extent.offset) await progress.begin();

    const socket = connection.directFd;
    if (socket === undefined) throw new ClientGone(false);
    const result = kernel.sendfile(socket, file.fd, position, length);
    if (result === -EIO)
      throw new Refusal('unreadable', `cannot read ${file.path}: ${getSystemErrorName(result)}`);
    if (result < 0 && result !== -EAGAIN) throw new ClientGone(false);
    let sent = Math.max(0, result);
    progress.sent(sent);

    if (sent < length) {
      const bridged = await bridge(connection, extent, position + sent, end);
      progress.sent(bridged);
      sent += bridged;
    } else if (position + sent < end) {
      await nextTurn();
    }
    position += sent;
  }
}

/**
 * Node has no event for "this socket has room", but it does finish a write then. So a full socket
 * is given the next few bytes the ordinary way, and their completion is the signal to go on.
 */
async function bridge(
  connection: Connection,
  { file }: FileExtent,
  position: number,
  end: number,
): Promise<number> {
  const bytes = Buffer.allocUnsafe(Math.min(BRIDGE_BYTES, end - position));
  if ((await file.read(bytes, position)) < bytes.length) throw shrank(file);
  await connection.write(bytes);
  // A write that the kernel took at once ends in a microtask, and would keep other connections waiting.
  await nextTurn();
  return bytes.length;
}
