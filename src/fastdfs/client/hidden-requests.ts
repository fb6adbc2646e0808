// A daemon accepts or refuses a request after its first `buff_size` bytes. After most refusals it goes on reading, and
// takes the rest of a user's content for new requests: see `sock_send_done_callback` in its storage_service.c.
import { MAX_EXTENSION_LENGTH, STOCK_EXTENSION_LENGTH } from '../file-id.js';
import { COMMANDS, HEADER_BYTES } from './protocol.js';

/** No reply tells a daemon's `buff_size`. FastDFS's sample file has 256 KB. */
const BUFF_SIZES = [64, 128, 256, 512].map((kilobytes) => kilobytes * 1024);
/** The last offset that is looked at. */
export const MAX_BUFF_SIZE = Math.max(...BUFF_SIZES);
/** A header, and the first number of a body. */
const WINDOW_BYTES = HEADER_BYTES + 9;

/** A store path's index and a size. The extension follows them. */
const UPLOAD_FIELDS_BYTES = 9n;
/** The only command for which a daemon accepts any length. */
const SYNC_TRUNK_LOG = 30;

/** The offsets in a request at which a daemon that had refused it might find another. */
export function hiddenRequestsIn(chunks: readonly Buffer[]): number[] {
  const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  return BUFF_SIZES.filter(
    (offset) => offset + HEADER_BYTES <= length && mayBeRequest(windowAt(chunks, offset)),
  );
}

/** Whether these bytes could start a valid request. A daemon hangs up on a malformed one, so those are harmless. */
function mayBeRequest(window: Buffer): boolean {
  const [length, command] = [window.readBigInt64BE(0), window.readUInt8(8)];
  if (length < 0n || !((command >= 9 && command <= 40) || command === COMMANDS.ping)) return false;
  if (command === COMMANDS.upload || command === COMMANDS['upload appender']) {
    const extensionLength = length - UPLOAD_FIELDS_BYTES - window.readBigInt64BE(HEADER_BYTES + 1);
    return extensionLength >= STOCK_EXTENSION_LENGTH && extensionLength <= MAX_EXTENSION_LENGTH;
  }
  // Any other request is short, or starts with the length of a name.
  // Either way it has a small 8-byte number, and so zeros.
  return command === SYNC_TRUNK_LOG || window.includes('\0\0');
}

/** Padded with zeros. */
function windowAt(chunks: readonly Buffer[], offset: number): Buffer {
  const window = Buffer.alloc(WINDOW_BYTES);
  let start = -offset;
  for (const chunk of chunks) {
    if (start < WINDOW_BYTES && start + chunk.length > 0)
      chunk.copy(window, Math.max(start, 0), Math.max(-start, 0));
    start += chunk.length;
  }
  return window;
}
