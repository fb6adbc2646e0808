import { setTimeout as sleep } from 'node:timers/promises';
import type { Slice } from '../../http/range.js';
import { Refusal } from '../../http/refusal.js';
import type { BodyPart } from '../../http/reply.js';
import type { Client } from '../../http/request.js';
import type { Representation, Validators } from '../../http/representation.js';
import type { Damage } from '../../store/damage.js';
import { checkedBytes } from '../../store/slot.js';
import type { Semaphore } from '../../util/semaphore.js';
import { atMost } from '../../util/time.js';
import { isInterchangeable, type RemoteCopy } from './attempt.js';
import { Download, MAX_HELD_RESPONSES } from './download.js';
import type { PeerResponse } from './peer-response.js';
import { HEDGE_DELAY_MS } from './route-health.js';
import type { Route } from './route.js';
import { describeFailures, RouteError } from './route-error.js';
import type { Search } from './search.js';

/** Bounds how often one download may resume, in case a peer keeps dying after a few bytes. */
const MAX_RESUMES = 32;
/** Bounds how often a suspended download may make a member that ignores ranges send the file from its start. */
const MAX_IGNORED_RANGES = 32;
/** A peer may refuse some of a burst of requests, as nginx's `limit_req` does. So a suspended download asks again. */
const RETRY_PAUSES_MS = [250, 1000, 3000];

/** Where the current route goes in the order of a new search. */
type RoutePosition = 'first' | 'last' | 'left-out';

/** What a remote file needs to get more of its bytes. */
export interface ResumeContext {
  readonly networkTimeoutMs: number;
  /** Looks for `slice` of the same version. */
  search(slice: Slice, route: Route, position: RoutePosition): Search;
  /** Where suspended downloads wait their turn to ask `route` for more. */
  reopenQueue(route: Route): Semaphore;
  suspect(route: Route): void;
  /** The block CRCs of a slot did not hold for what was sent. */
  slotChanged(): void;
}

/** Another member's file. If the member dies or stalls in mid-download, it goes on from the next at the same offset. */
export class RemoteFile implements Representation {
  readonly servedFrom: Route['servedFrom'];
  readonly size: number;
  readonly etag: string | undefined;
  readonly modifiedAt: number;
  readonly changes: Validators['changes'];
  readonly isDateWeak: boolean | undefined;
  readonly cacheControl: string | undefined;
  readonly damage: Damage | undefined;

  /** Aborts when the visitor leaves. A file that is all here need not know. */
  readonly #gone: AbortSignal | undefined;
  #route: Route;
  #response: PeerResponse | undefined;
  #isFirstResponseUnread = true;
  #search: Search | undefined;
  #download: Download | undefined;
  #wasSuspended = false;
  #ignoredRanges = 0;
  #resumes = 0;
  #isReleased = false;

  constructor(
    private readonly copy: RemoteCopy,
    private readonly context: ResumeContext,
    client: Client,
  ) {
    const { route, head, validators } = copy;
    this.servedFrom = route.servedFrom;
    this.size = head.size;
    this.etag = validators.etag;
    this.modifiedAt = validators.modifiedAt;
    this.changes = validators.changes;
    this.isDateWeak = validators.isDateWeak;
    this.cacheControl = copy.damage ? undefined : head.cacheControl;
    this.damage = copy.damage;
    this.#route = route;
    this.#response = copy.response;
    copy.response = undefined;
    this.#gone = copy.bytes ? undefined : client.gone;
    this.#gone?.addEventListener('abort', this.release);
    if (this.#gone?.aborted) this.release();
  }

  range(offset: number, length: number): BodyPart {
    const { bytes } = this.copy;
    if (bytes) return length === bytes.length ? bytes : bytes.subarray(offset, offset + length);
    if (length === 0) return Buffer.alloc(0);
    return { length, open: () => this.#startDownload({ offset, length }) };
  }

  /** For the debug log. */
  describeFetch(): string {
    const { route, failures = [] } = this.copy;
    return `fetched from ${route.name}${failures.length > 0 ? `, after ${describeFailures(failures)}` : ''}`;
  }

  readonly release = (): void => {
    if (this.copy.bytes) return;
    this.#isReleased = true;
    this.#gone?.removeEventListener('abort', this.release);
    this.#download?.stopWaiting();
    this.#response?.abort();
    this.#search?.cancel(new RouteError('skipped', 'the download is over'));
  };

  #startDownload(slice: Slice): AsyncIterable<Buffer> {
    this.#download = new Download({
      open: (range) => this.#readChecked(range),
      disconnect: () => {
        this.#wasSuspended = true;
        this.#response?.abort();
        // A finished search still refers to the response that it found, and so to that response's chunks.
        this.#response = this.#search = undefined;
      },
      ignoresRange: () => this.#ignoredRanges > 0,
    });
    return this.#download.read(slice);
  }

  #readChecked(slice: Slice): AsyncIterable<Buffer> {
    const { blockCrcs } = this.copy;
    if (!blockCrcs) return this.#read(slice);
    const mismatch = (): Error => {
      this.context.slotChanged();
      return new Refusal('peer_failed', `${this.#route.name}: the slot does not have the CRC in its id`);
    };
    return checkedBytes(slice, this.size, blockCrcs, (blocks) => this.#read(blocks), mismatch);
  }

  async *#read({ offset, length }: Slice): AsyncIterable<Buffer> {
    const opened = this.#isFirstResponseUnread && this.#response && this.copy.head.slice;
    this.#isFirstResponseUnread = false;
    try {
      if (this.#wasSuspended) await this.#reopen({ offset, length });
      else if (!opened || opened.offset !== offset || opened.length !== length)
        this.#switchTo(await this.#find({ offset, length }, 'first'));
      while (length > 0) {
        const response = this.#response!;
        if (!response.isReadable) await this.#awaitBytes({ offset, length }, this.#resumes < MAX_RESUMES);
        if (this.#response !== response) this.#resumes++;
        for (const chunk of await this.#response!.read()) {
          offset += chunk.length;
          length -= chunk.length;
          yield chunk;
        }
      }
    } catch (error) {
      this.#gone?.throwIfAborted();
      throw error;
    }
  }

  /** Asks for more after the download was suspended. That is no fault of the route, so it is asked first. */
  async #reopen(slice: Slice): Promise<void> {
    try {
      if (this.#ignoredRanges >= MAX_IGNORED_RANGES)
        throw new RouteError(
          'unusable',
          `${this.#route.name} has sent the file from its start ${MAX_IGNORED_RANGES} times`,
        );
      const copy = await this.#findWithRetries(slice);
      this.#ignoredRanges = copy.head.ignoresRange ? this.#ignoredRanges + 1 : 0;
      this.#switchTo(copy);
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof RouteError)) throw error;
      const wasDenied = error instanceof Refusal && error.reason === 'peer_denied';
      throw new Refusal(
        'peer_failed',
        `the download was suspended, since over ${MAX_HELD_RESPONSES} were waiting for their visitors, ` +
          `and cannot go on${wasDenied ? ', probably because its token has expired' : ''}: ${error.message}`,
      );
    }
  }

  async #findWithRetries(slice: Slice): Promise<RemoteCopy> {
    for (const pauseMs of RETRY_PAUSES_MS) {
      try {
        return await this.#findQueued(slice);
      } catch (error) {
        const isBusy = error instanceof Refusal && ['peer_failed', 'no_peer'].includes(error.reason);
        if (!isBusy) throw error;
        // The pauses differ, or the same burst would come again.
        await sleep(pauseMs * (0.5 + Math.random()), undefined, { signal: this.#gone });
      }
    }
    return this.#findQueued(slice);
  }

  /** A slow search gives up its permit, so that a silent route does not hold up downloads that have other routes. */
  async #findQueued(slice: Slice): Promise<RemoteCopy> {
    let finding!: Promise<RemoteCopy>;
    const start = (): Promise<unknown> => atMost(HEDGE_DELAY_MS, (finding = this.#find(slice, 'first')));
    await this.context.reopenQueue(this.#route).run(start, this.#gone);
    return finding;
  }

  /** Waits until the response is readable, or until one from another route has replaced it. */
  async #awaitBytes(rest: Slice, hasResumesLeft: boolean): Promise<void> {
    const response = this.#response!;
    const { networkTimeoutMs } = this.context;
    const mayResume = hasResumesLeft && isInterchangeable(this.copy);
    // The clock runs only while we wait for the member, and not while a slow visitor holds us up.
    const timer = setTimeout(
      () => response.abort(new RouteError('timeout', `silent for ${networkTimeoutMs} ms in mid-body`)),
      networkTimeoutMs,
    );
    try {
      await (mayResume ? this.#raceOtherRoutes(response.readable(), rest) : response.readable());
    } catch (error) {
      if (!(error instanceof RouteError)) throw error;
      await this.#resumeAfter(error, rest, mayResume);
    } finally {
      clearTimeout(timer);
    }
  }

  /** After a second of silence, the other routes are asked too. It rejects as `readable` does, if they all fail. */
  async #raceOtherRoutes(readable: Promise<void>, rest: Slice): Promise<void> {
    if (
      await atMost(
        HEDGE_DELAY_MS,
        readable.then(() => true),
      )
    )
      return;
    this.context.suspect(this.#route);
    const other = this.#find(rest, 'left-out');
    const winner = await Promise.any([readable, other]).catch(() => readable);
    if (winner) return this.#switchTo(winner);
    this.#search?.cancel(new RouteError('skipped', 'the first route has gone on'));
    // The other search may have succeeded in this same turn of the event loop, and its response must then be closed.
    other.then(({ response }) => response?.abort()).catch(() => {});
  }

  async #resumeAfter(error: RouteError, rest: Slice, mayResume: boolean): Promise<void> {
    const reason = error.outcome === 'timeout' ? 'peer_timeout' : 'peer_failed';
    const summary = `${this.#route.name}: ${error.message}`;
    if (!this.#isReleased) this.context.suspect(this.#route);
    if (!mayResume) throw new Refusal(reason, summary);
    // A peer that closed the connection may only have timed out a paused visitor, so it is tried again, last.
    // One that was silent or sent wrong data is left out.
    const copy = await this.#find(rest, error.outcome === 'failed' ? 'last' : 'left-out').catch(
      (later: Error) => {
        throw new Refusal(reason, `${summary}; and for the rest, ${later.message}`);
      },
    );
    this.#switchTo(copy);
  }

  async #find(slice: Slice, position: RoutePosition): Promise<RemoteCopy> {
    if (this.#isReleased) throw new RouteError('skipped', 'the download is over');
    return (this.#search = this.context.search(slice, this.#route, position)).run();
  }

  #switchTo({ route, response }: RemoteCopy): void {
    this.#response?.abort();
    this.#response = response;
    this.#route = route;
    if (this.#isReleased) response?.abort();
  }
}
