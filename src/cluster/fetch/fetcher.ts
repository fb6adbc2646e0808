import type { FileRequest } from '../../access/file-request.js';
import type { Config } from '../../config/config.js';
import { StorageClient } from '../../fastdfs/client/storage.js';
import { Refusal } from '../../http/refusal.js';
import type { Client } from '../../http/request.js';
import type { Logger } from '../../observe/log.js';
import { createBlockCrcCache } from '../../store/slot.js';
import { Semaphore } from '../../util/semaphore.js';
import type { Member } from '../members.js';
import { isInterchangeable, slotKey, type Attempt, type RemoteCopy } from './attempt.js';
import { DaemonRoute, daemonRouteName, MAX_ACTIVE_PIECES } from './daemon-route.js';
import { peerRequestFor, originsOf } from './peer-request.js';
import { HttpRoute, type HttpClients } from './http-route.js';
import { createPeerClient } from './peer-client.js';
import { createRelayClient } from './relay-client.js';
import { RemoteFile, type ResumeContext } from './remote-file.js';
import { RouteError } from './route-error.js';
import { RouteHealth } from './route-health.js';
import { SMALL_FILE_BYTES, type FetchPlan, type PeerRequest, type Route, type WantedBytes } from './route.js';
import { Search, type SearchContext } from './search.js';
import { SharedFetches, type Fetch } from './shared-fetches.js';

/** This exceeds `YIELD_AFTER_MS`, so that a slow search gives up its permit before a queued one times out. */
const MAX_QUEUED_MS = 3000;
const YIELD_AFTER_MS = 2000;

/**
 * How many suspended downloads may ask one route for more at a time. Thousands of visitors can start reading again at
 * once, and they must not take the connections that new requests need. A daemon has few.
 */
const MAX_REOPENING = { peer: 64, daemon: 4 };
const MAX_WAITING_FOR_A_ROUTE = 65_536;

/** Gets files from other members. */
export class Fetcher {
  readonly #http: HttpClients;
  readonly #daemons: StorageClient;
  readonly #context: SearchContext;
  readonly #semaphore: Semaphore;
  readonly #routes = new WeakMap<Member, readonly Route[]>();
  /** By purpose and route's name. They are kept when the list of members is refreshed. */
  readonly #queues = new Map<string, Semaphore>();
  readonly #shared = new SharedFetches();
  readonly #knownSlots = createBlockCrcCache();

  constructor(
    private readonly config: Config,
    /** Where peers serve unless the settings say otherwise. A port of 0 is known only once it is bound. */
    readonly ownPort: () => number,
    observer: Pick<SearchContext, 'onOutcome' | 'onDamage'>,
    log: Logger,
  ) {
    const rules = config.cluster;
    this.#http = { peer: createPeerClient(rules), relay: createRelayClient(rules) };
    this.#daemons = new StorageClient(rules);
    this.#context = { ...observer, rules, health: new RouteHealth(log) };
    this.#semaphore = new Semaphore(
      { maxActive: rules.maxFetches, maxWaiting: rules.maxFetches * 4, maxWaitMs: MAX_QUEUED_MS },
      this.#overloaded,
    );
  }

  get failingRoutes(): string[] {
    return this.#context.health.failingRoutes;
  }

  /** `wanted` is the first bytes that will be read. The caller releases the file. @throws Refusal */
  async fetch(asked: FileRequest, plan: FetchPlan, wanted: WantedBytes): Promise<RemoteFile> {
    const { client } = asked.request;
    const peerRequest = peerRequestFor(asked, this.config);
    // Only the whole of a file can be checked against its CRC.
    const isSmall = wanted !== 'none' && (peerRequest.id.size ?? Infinity) <= SMALL_FILE_BYTES;
    const joined = isSmall ? this.#shared.find(peerRequest) : undefined;
    joined?.clients.push(client);
    const fetch = joined ?? this.#start(peerRequest, plan, isSmall ? 'whole' : wanted, client);
    if (isSmall && !joined) this.#shared.add(fetch);
    try {
      const copy = await fetch.copy;
      return new RemoteFile(copy, this.#resumeContextFor(copy, peerRequest, plan), client);
    } finally {
      this.#shared.delete(fetch);
    }
  }

  /** After a reload, the new fetcher probes the routes and logs their state. Fetches under way go on. */
  stopProbing(): void {
    this.#context.health.close();
  }

  close(): void {
    this.stopProbing();
    this.#http.peer.close();
    this.#http.relay.close();
    this.#daemons.close();
  }

  /** A search counts against `edge.max_fetches` only until its first bytes arrive, so slow downloads do not count. */
  #start(peerRequest: PeerRequest, plan: FetchPlan, wanted: WantedBytes, client: Client): Fetch {
    const clients = [client];
    const find = (attempt: Attempt): Promise<RemoteCopy> => attempt.find(wanted, this.#knownSlots);
    const search = new Search(this.#routesFor(peerRequest, plan), peerRequest, plan, find, this.#context);
    // Only a slow search checks whether its visitors have left.
    // Listening for that from the start would add a tenth to the cost of a fetch.
    search.reasonToStop = (ageMs) => {
      if (clients.every(({ gone }) => gone.aborted)) return client.gone.reason as Error;
      // Searches that no member answers must not block the queued ones, which may succeed.
      return ageMs >= YIELD_AFTER_MS && this.#semaphore.hasWaiting ? this.#overloaded() : undefined;
    };
    return { peerRequest, clients, copy: this.#semaphore.run(() => search.run()) };
  }

  #resumeContextFor(copy: RemoteCopy, peerRequest: PeerRequest, plan: FetchPlan): ResumeContext {
    return {
      networkTimeoutMs: this.config.cluster.networkTimeoutMs,
      search: (slice, route, position) => {
        const others = isInterchangeable(copy)
          ? this.#routesFor(peerRequest, plan).filter(({ name }) => name !== route.name)
          : [];
        const routes =
          position === 'first' ? [route, ...others] : position === 'last' ? [...others, route] : others;
        const resume = (attempt: Attempt): Promise<RemoteCopy> => attempt.continueFrom(copy, slice);
        return new Search(routes, peerRequest, { ...plan, missingIf: 'all' }, resume, this.#context);
      },
      reopenQueue: ({ name, servedFrom }) => this.#queue(`reopen ${name}`, MAX_REOPENING[servedFrom], name),
      suspect: (route) => this.#context.health.suspect(route),
      slotChanged: () => this.#knownSlots.delete(slotKey(copy.route, peerRequest.id)),
    };
  }

  /** `subject` is what the error calls the route, if the queue is full or too slow. */
  #queue(key: string, maxActive: number, subject: string): Semaphore {
    let queue = this.#queues.get(key);
    if (!queue) {
      queue = new Semaphore(
        { maxActive, maxWaiting: MAX_WAITING_FOR_A_ROUTE, maxWaitMs: this.config.cluster.networkTimeoutMs },
        (why) => new RouteError('skipped', `${subject} is busy: ${why}`),
      );
      this.#queues.set(key, queue);
    }
    return queue;
  }

  #routesFor({ isAuthorisedByPeer }: PeerRequest, { candidates }: FetchPlan): Route[] {
    const routes: Route[] = [];
    for (const member of candidates) {
      // A daemon checks no tokens, so asking it would go around the checks that are left to the peer.
      for (const route of this.#routesTo(member))
        if (route.servedFrom === 'peer' || !isAuthorisedByPeer) routes.push(route);
    }
    return routes;
  }

  #routesTo(member: Member): readonly Route[] {
    let routes = this.#routes.get(member);
    if (!routes) {
      const origins = originsOf(member, this.config.cluster, this.ownPort());
      const pieceQueue = this.#queue(`pieces ${daemonRouteName(member.daemon)}`, MAX_ACTIVE_PIECES, 'it');
      routes = [
        ...origins.map((origin) => new HttpRoute(origin, member, this.#http, this.config)),
        new DaemonRoute(member, this.#daemons, pieceQueue),
      ];
      this.#routes.set(member, routes);
    }
    return routes;
  }

  readonly #overloaded = (): Refusal =>
    new Refusal('overloaded', `${this.config.cluster.maxFetches} searches are in flight (edge.max_fetches)`, {
      'Retry-After': '1',
    });
}
