import type { Config } from '../../config/config.js';
import { StorageClient } from '../../fastdfs/client/storage.js';
import type { Slice } from '../../http/range.js';
import { Refusal } from '../../http/refusal.js';
import type { Source } from '../../http/source.js';
import type { Logger } from '../../observe/log.js';
import { Gate } from '../../util/gate.js';
import { SharedTasks } from '../../util/shared-tasks.js';
import type { Member } from '../members.js';
import type { AskPlan } from '../plan.js';
import { Breaker } from './breaker.js';
import { DaemonRoute } from './daemon-route.js';
import { originOf } from './hop.js';
import type { HttpClient } from './http-client.js';
import { HttpRoute } from './http-route.js';
import { createPeerClient } from './peer-client.js';
import { createRelayClient } from './relay-client.js';
import { bufferedFile, streamedFile } from './remote-file.js';
import type { Fetched, Hop, Route, Wanted } from './route.js';
import { search } from './search.js';

const SMALL_FILE_BYTES = 256 * 1024;
const MAX_WAIT_FOR_TURN_MS = 2000;

/** Gets files from other members. `ownPort` is where peers serve unless the settings say otherwise. */
export class Fetcher {
  readonly #peers: HttpClient;
  readonly #relay: HttpClient;
  readonly #daemons: StorageClient;
  readonly #breaker: Breaker;
  readonly #gate: Gate;
  readonly #smallFiles = new SharedTasks<Source | undefined>();

  constructor(
    private readonly rules: Config['cluster'],
    private readonly ownPort: () => number,
    log: Logger,
  ) {
    this.#peers = createPeerClient(rules);
    this.#relay = createRelayClient(rules);
    this.#daemons = new StorageClient(rules);
    this.#breaker = new Breaker(log);
    this.#gate = new Gate(
      { maxActive: rules.maxFetches, maxWaiting: rules.maxFetches * 4, maxWaitMs: MAX_WAIT_FOR_TURN_MS },
      () =>
        new Refusal('overloaded', `${rules.maxFetches} fetches are in flight (edge.max_fetches)`, {
          'Retry-After': '1',
        }),
    );
  }

  /** `wanted` is a guess at the bytes that will be read. `gone` aborts when the visitor leaves. */
  async fetch(hop: Hop, plan: AskPlan, wanted: Wanted, gone: AbortSignal): Promise<Source> {
    // Another group's members judge each visitor, so what they send to one is not for the next.
    const canShare =
      wanted === 'whole' &&
      (hop.isOwnGroup || hop.authenticated) &&
      (hop.id.size ?? Infinity) <= SMALL_FILE_BYTES;
    const shared = canShare
      ? await this.#smallFiles.join(hop.id.text, gone, (abandoned) => this.#findSmall(hop, plan, abandoned))
      : undefined;
    return shared ?? this.#find(hop, plan, wanted, gone);
  }

  close(): void {
    this.#peers.close();
    this.#relay.close();
    this.#daemons.close();
  }

  /** Undefined if a daemon says that the file is larger than its id does, since a stream cannot be shared. */
  async #findSmall(hop: Hop, plan: AskPlan, abandoned: AbortSignal): Promise<Source | undefined> {
    const source = await this.#find(hop, plan, 'whole', abandoned);
    source.release?.();
    return source.release ? undefined : source;
  }

  async #find(hop: Hop, plan: AskPlan, wanted: Wanted, gone: AbortSignal): Promise<Source> {
    await this.#gate.enter(gone);
    // Aborting this ends everything that the fetch has under way, and gives up its turn.
    const fetch = new AbortController();
    const { signal } = fetch;
    const onGone = (): void => fetch.abort(gone.reason);
    gone.addEventListener('abort', onGone);
    signal.addEventListener('abort', () => {
      gone.removeEventListener('abort', onGone);
      this.#gate.leave();
    });
    if (gone.aborted) onGone();
    const { fetchTimeoutMs } = this.rules;
    const deadline = setTimeout(() => {
      fetch.abort(new Refusal('peer_timeout', `gave up after ${fetchTimeoutMs} ms (edge.fetch_timeout)`));
    }, fetchTimeoutMs);

    try {
      const routesTo = (member: Member): Route[] => this.#routesTo(member, hop, plan);
      const attempt = (route: Route): Promise<Source> => tryRoute(route, hop, wanted, fetch);
      const source = await search({ hop, plan, routesTo, breaker: this.#breaker, signal, attempt });
      if (!source.release) fetch.abort(FINISHED);
      return source;
    } catch (error) {
      fetch.abort(FINISHED);
      throw error;
    } finally {
      clearTimeout(deadline);
    }
  }

  #routesTo(member: Member, hop: Hop, plan: AskPlan): Route[] {
    const client = hop.isOwnGroup ? this.#peers : this.#relay;
    const origins = member.http.map((address) => originOf(address, this.rules, this.ownPort()));
    const http = origins.map((origin) => new HttpRoute(origin, client, this.rules.networkTimeoutMs));
    // A daemon checks no tokens, so asking it for anyone else would go around that group's own checks.
    if (!hop.isOwnGroup && !hop.authenticated) return http;
    return [...http, new DaemonRoute(member.daemon, this.#daemons, member === plan.source || plan.isOld)];
  }
}

/** One reason serves every fetch that simply ended, which spares each a stack trace. */
const FINISHED = new Error('the fetch is over');

/** A source with no `release` is in memory, and needs the fetch no longer. */
async function tryRoute(route: Route, hop: Hop, wanted: Wanted, fetch: AbortController): Promise<Source> {
  let exchange: AbortController | undefined;
  const endExchange = (): void => exchange?.abort(fetch.signal.reason ?? FINISHED);
  const open = (bytes: Wanted): Promise<Fetched> => {
    endExchange();
    fetch.signal.throwIfAborted();
    exchange = new AbortController();
    return route.fetch(hop, bytes, exchange.signal);
  };
  fetch.signal.addEventListener('abort', endExchange);
  try {
    const fetched = await open(wanted);
    if (wanted === 'whole' && fetched.size <= SMALL_FILE_BYTES) return await bufferedFile(route, fetched);
    const opened: Slice | undefined =
      wanted === 'whole' ? { offset: 0, length: fetched.size } : wanted === 'none' ? undefined : wanted;
    return streamedFile({ route, fetched, opened, fetchMore: open, release: () => fetch.abort(FINISHED) });
  } catch (error) {
    endExchange();
    fetch.signal.removeEventListener('abort', endExchange);
    throw error;
  }
}
