import type { Readable } from 'node:stream';
import { messageOf } from '../util/errors.js';

/** Gives exactly `length` bytes, or an error. The last are held back until the body is known to have ended well. */
export async function* exactBody(body: Readable, length: number, silenceMs: number): AsyncIterable<Buffer> {
  let position = 0;
  let last: Buffer | undefined;
  for await (const chunk of untilSilent(body, silenceMs)) {
    position += chunk.length;
    if (position > length) throw new Error('the body is longer than the file');
    if (position < length) yield chunk;
    else last ??= chunk;
  }
  if (position < length) throw new Error(`the body ended after ${position} of ${length} bytes`);
  if (last) yield last;
}

/** The clock runs only while we wait for the server, and not while a slow visitor holds us up. */
async function* untilSilent(body: Readable, silenceMs: number): AsyncIterable<Buffer> {
  let silence: Error | undefined;
  const watch = (): NodeJS.Timeout =>
    setTimeout(() => {
      silence = Object.assign(new Error(`silent for ${silenceMs} ms in mid-body`), { code: 'ETIMEDOUT' });
      body.destroy(silence);
    }, silenceMs);
  let timer = watch();
  try {
    for await (const chunk of body) {
      clearTimeout(timer);
      yield chunk as Buffer;
      timer = watch();
    }
  } catch (error) {
    throw silence ?? new Error(`the body broke off: ${messageOf(error)}`);
  } finally {
    clearTimeout(timer);
  }
}
