import type { Readable } from 'node:stream';
import { messageOf } from '../../util/errors.js';
import { RouteError } from './route.js';

export interface BodyPlan {
  /** Bytes to drop first, when the peer sent more than was asked for. */
  readonly skip: number;
  readonly length: number;
  /** Whether the response should end with the last wanted byte. */
  readonly endsThere: boolean;
  readonly silenceMs: number;
}

/** Gives exactly the wanted bytes of a response. The last are held back until it is known to have ended well. */
export async function* wantedBytes(body: Readable, plan: BodyPlan): AsyncIterable<Buffer> {
  const end = plan.skip + plan.length;
  let position = 0;
  let last: Buffer | undefined;
  for await (const chunk of untilSilent(body, plan.silenceMs)) {
    const piece = chunk.subarray(Math.max(0, plan.skip - position), Math.max(0, end - position));
    position += chunk.length;
    if (position < end) {
      if (piece.length > 0) yield piece;
      continue;
    }
    last ??= piece;
    if (!plan.endsThere) break;
    if (position > end) throw new RouteError('unusable', 'the body is longer than the file');
  }
  if (position < end) throw new RouteError('unusable', `the body ended after ${position} of ${end} bytes`);
  if (last) yield last;
}

/** The clock runs only while we wait for the peer, and not while a slow visitor holds us up. */
async function* untilSilent(body: Readable, silenceMs: number): AsyncIterable<Buffer> {
  const watch = (): NodeJS.Timeout =>
    setTimeout(
      () => body.destroy(new RouteError('timeout', `silent for ${silenceMs} ms in mid-body`)),
      silenceMs,
    );
  let timer = watch();
  try {
    for await (const chunk of body) {
      clearTimeout(timer);
      yield chunk as Buffer;
      timer = watch();
    }
  } catch (error) {
    throw error instanceof RouteError
      ? error
      : new RouteError('failed', `the body broke off: ${messageOf(error)}`);
  } finally {
    clearTimeout(timer);
  }
}
