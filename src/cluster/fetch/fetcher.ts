import type { Config } from '../../config/config.js';
import { StorageClient } from '../../fastdfs/client/storage.js';
import { Refusal } from '../../http/refusal.js';
import type { Source } from '../../http/source.js';
import type { Logger } from '../../observe/log.js';
import { Gate } from '../../util/gate.js';
import { SharedTasks } from '../../util/shared-tasks.js';
import type { Member } from '../members.js';
import type { AskPlan } from '../plan.js';
import { FINISHED, SMALL_FILE_BYTES, type Found } from './attempt.js';
import { Breaker } from './breaker.js';
import { DaemonRoute } from './daemon-route.js';
import { originOf } from './hop.js';
import type { HttpClient } from './http-client.js';
import { HttpRoute } from './http-route.js';
import { createPeerClient } from './peer-client.js';
import { createRelayClient } from './relay-client.js';
import type { Hop, Route, Wanted } from './route.js';
import { search, type Search } from './search.js';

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
    private readonly onOutcome: Search['onOutcome'],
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

  get failingRoutes(): string[] {
    return this.#breaker.failingRoutes;
  }

  /** `wanted` is a guess at the bytes that will be read. `gone` aborts when the visitor leaves. */
  async fetch(hop: Hop, plan: AskPlan, wanted: Wanted, gone: AbortSignal): Promise<Source> {
    const isSmall = wanted === 'whole' && (hop.id.size ?? Infinity) <= SMALL_FILE_BYTES;
    const shared = isSmall
      ? await this.#smallFiles.join(hop.key, gone, (abandoned) => this.#findInMemory(hop, plan, abandoned))
      : undefined;
    return shared ?? (await this.#find(hop, plan, wanted, gone)).source;
  }

  close(): void {
    this.#peers.close();
    this.#relay.close();
    this.#daemons.close();
  }

  /** Undefined if the file turns out larger than its id says, since a stream cannot be shared. */
  async #findInMemory(hop: Hop, plan: AskPlan, abandoned: AbortSignal): Promise<Source | undefined> {
    const { source, isStreamed } = await this.#find(hop, plan, 'whole', abandoned);
    if (!isStreamed) return source;
    source.release?.();
    return undefined;
  }

  async #find(hop: Hop, plan: AskPlan, wanted: Wanted, gone: AbortSignal): Promise<Found> {
    const { signal, release } = await this.#takeTurn(gone);
    try {
      const { source, isStreamed } = await search({
        hop,
        plan,
        wanted,
        routesTo: (member) => this.#routesTo(member, hop, plan),
        breaker: this.#breaker,
        timeoutMs: this.rules.fetchTimeoutMs,
        signal,
        onOutcome: this.onOutcome,
      });
      if (!isStreamed) release();
      return { source: isStreamed ? { ...source, release } : source, isStreamed };
    } catch (error) {
      release();
      throw error;
    }
  }

  /** One of `edge.max_fetches`. It ends, and its signal aborts, on `release` or when the visitor leaves. */
  async #takeTurn(gone: AbortSignal): Promise<{ signal: AbortSignal; release: () => void }> {
    await this.#gate.enter(gone);
    const turn = new AbortController();
    const release = (): void => {
      if (turn.signal.aborted) return;
      gone.removeEventListener('abort', release);
      turn.abort(gone.reason ?? FINISHED);
      this.#gate.leave();
    };
    gone.addEventListener('abort', release);
    if (gone.aborted) release();
    return { signal: turn.signal, release };
  }

  #routesTo(member: Member, hop: Hop, plan: AskPlan): Route[] {
    const client = hop.isOwnGroup ? this.#peers : this.#relay;
    const isComplete = member === plan.source || plan.isOld;
    const http = member.http.map(
      (address) =>
        new HttpRoute(
          originOf(address, this.rules, this.ownPort()),
          client,
          this.rules.networkTimeoutMs,
          isComplete,
        ),
    );
    // A daemon checks no tokens, so asking it would go around the checks that are left to the peer.
    return hop.peerJudges ? http : [...http, new DaemonRoute(member.daemon, this.#daemons, isComplete)];
  }
}
