// Cancelling on the server, which knows an upload by its MD5 alone.
import { announce } from './dom.js';
import { explain } from './failure.js';
import { type ApiClient, pause } from './api-client.js';
import { oneAtATime } from './hash-lock.js';
import { messages } from './language.js';

/** A chunk that had wholly left the browser may be stored after the cancel, and so begin the upload again. */
const LATE_CHUNK_SECONDS = 2;

/** Says how it went, and never rejects. `wereSending` holds the hashes whose requests have only just been aborted. */
export async function cancelUploads(
  api: ApiClient,
  hashes: ReadonlySet<string>,
  wereSending: ReadonlySet<string> = new Set(),
): Promise<void> {
  if (hashes.size === 0) return;
  const cancel = async (fileMd5: string): Promise<void> => {
    await api.call('POST', 'cancel', { fileMd5 });
    if (!wereSending.has(fileMd5)) return;
    await pause(LATE_CHUNK_SECONDS);
    await api.call('POST', 'cancel', { fileMd5 });
  };
  announce('');
  await Promise.all([...hashes].map((md5) => oneAtATime(md5, () => cancel(md5)))).then(
    () => announce(messages.cancelled),
    (error: unknown) => announce(messages.notCancelled(explain(error))),
  );
}
