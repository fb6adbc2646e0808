// Keeps two files apart when their upload has a weak key: one made of little more than a name and a size.
//
// Such a client is never told to skip a chunk, so each attempt sends every chunk, roughly in order. The chunks are
// numbered as they are recorded. When a new attempt shows itself, those of earlier attempts become stale: they stay
// stored, but no merge uses them until they have been sent again. weak-merge.ts decides when to merge or refuse.
import type { Attempts, ChunkRecord, UploadRecord } from './records.js';
import type { Sender } from './upload.js';

/** It takes a person longer than this to reload a page and pick a file again. */
export const PAUSE_MS = 2000;

/** A chunk's request, and the upload as it was when that request began. */
export interface Arrival {
  readonly index: number;
  readonly sender: Sender;
  /** The sequence number of the last chunk that had been recorded. */
  readonly startedAfter: number;
  readonly followsPause: boolean;
}

export function attemptsOf(upload: UploadRecord | undefined): Attempts {
  return upload?.attempts ?? { sequence: 0 };
}

export function isStale({ attempts }: UploadRecord, { sequence = 0 }: ChunkRecord): boolean {
  return sequence <= (attempts?.staleThrough ?? -1);
}

/** Makes every chunk stale, for a client that is known to be starting from the first. */
export function afterRestart(attempts: Attempts): Attempts {
  return withStale(attempts, attempts.sequence);
}

/** Makes every chunk stale, and has the requests under way refused, since nothing tells which file each is of. */
export function afterConflict(attempts: Attempts): Attempts {
  const sequence = attempts.sequence + 1;
  return { ...withStale(attempts, sequence), sequence, lastConflict: sequence };
}

export function overlapsConflict({ lastConflict = 0 }: Attempts, { startedAfter }: Arrival): boolean {
  return startedAfter < lastConflict;
}

/** `previous` is the chunk that is stored at the same index, unless that is stale or from an earlier pass. */
export function afterChunk(
  upload: UploadRecord,
  arrival: Arrival,
  md5: string | undefined,
  previous: ChunkRecord | undefined,
): Attempts {
  const before = attemptsOf(upload);
  const { sender, startedAfter, followsPause } = arrival;
  const { userAgent, address } = before.sender ?? sender;
  let attempts: Attempts = { ...before, sender, sequence: before.sequence + 1 };
  if (upload.received.chunks === 0) return attempts;

  // A page never changes its User-Agent. Its address may change, so that only raises a doubt, as a pause does.
  if (sender.userAgent !== userAgent) return withStale(attempts, before.sequence);
  if (followsPause || sender.address !== address)
    attempts = { ...attempts, pausedAfter: Math.max(startedAfter, before.pausedAfter ?? 0) };

  if (!previous) {
    // An edit of the merged file begins, and late duplicates from that file's upload are no part of it.
    const beginsEdit = arrival.index === 0 && followsPause && upload.merged !== undefined;
    return beginsEdit ? withStale(attempts, startedAfter) : { ...attempts, repeatedAfter: undefined };
  }

  const { sequence = 0 } = previous;
  const differs = previous.md5 !== md5;
  if (differs && sequence > startedAfter) return afterConflict(attempts);
  // Two files may begin with the same bytes, so a first chunk that comes again after a pause is a new attempt too.
  if (differs || (arrival.index === 0 && (attempts.pausedAfter ?? -1) >= sequence)) {
    // Other chunks of the new attempt may have come before this one, and those will not be sent again.
    const starts = [attempts.pausedAfter ?? -1, attempts.repeatedAfter ?? -1, startedAfter];
    return withStale(attempts, Math.min(...starts.filter((start) => start >= sequence)));
  }
  return { ...attempts, repeatedAfter: attempts.repeatedAfter ?? startedAfter };
}

function withStale(attempts: Attempts, through: number): Attempts {
  return {
    ...attempts,
    staleThrough: Math.max(through, attempts.staleThrough ?? 0),
    repeatedAfter: undefined,
  };
}
