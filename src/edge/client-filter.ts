import { isIP } from 'node:net';
import { LRUCache } from 'lru-cache';
import { AddressSet } from '../access/address-set.js';
import type { ClientRules, Config } from '../config/config.js';
import type { CompletedRequest, Handler } from '../http/handler.js';
import { Refusal } from '../http/refusal.js';
import type { Reply } from '../http/reply.js';
import type { Client, Request } from '../http/request.js';
import { createClientAddress } from '../observe/client-address.js';
import type { Eventual } from '../util/eventual.js';
import { detached } from '../util/text.js';

/** Each lookup in a `BlockList` makes a native object, so the results are cached by address. */
const MAX_CACHED_ADDRESSES = 10_000;
const SERVED = '';

/** Applies `edge.allow` and `edge.deny` in front of everything but check-alive. It exists only if one of them is set. */
export class ClientFilter implements Handler {
  readonly headerNames: ReadonlySet<string>;
  readonly #allow: AddressSet | undefined;
  readonly #deny: AddressSet;
  readonly #addressOf: ReturnType<typeof createClientAddress>;
  readonly #checkAliveUri: string;
  /** By address: why it is refused, or `SERVED`. */
  readonly #denials = new LRUCache<string, string>({ max: MAX_CACHED_ADDRESSES });

  constructor(
    { allow, deny }: ClientRules,
    { trustedProxies, checkAlive }: Config,
    private readonly next: Handler,
  ) {
    this.headerNames = next.headerNames;
    this.#allow = allow && new AddressSet(allow);
    this.#deny = new AddressSet(deny);
    this.#addressOf = createClientAddress(trustedProxies);
    this.#checkAliveUri = checkAlive.uri;
  }

  handle(request: Request): Eventual<Reply> {
    const { client, headers, target } = request;
    const address = this.#addressOf(client.address, headers['x-forwarded-for']);
    const denial = this.#denials.get(address) ?? this.#remember(detached(address));
    // A tracker or a balancer that was refused would take the node out of service.
    if (denial === SERVED || target.split('?', 1)[0] === this.#checkAliveUri)
      return this.next.handle(request);
    return this.next.refuse(new Refusal('address', denial), client, request);
  }

  refuse(error: unknown, client: Client, request?: Request): Reply {
    return this.next.refuse(error, client, request);
  }

  record(completed: CompletedRequest): void {
    this.next.record(completed);
  }

  #remember(address: string): string {
    const denial = this.#denialOf(address);
    this.#denials.set(address, denial);
    return denial;
  }

  #denialOf(address: string): string {
    if (address !== 'unix' && !isIP(address)) return "the client's address is not known";
    if (this.#deny.has(address)) return `${address} is in edge.deny`;
    return !this.#allow || this.#allow.has(address) ? SERVED : `${address} is not in edge.allow`;
  }
}
