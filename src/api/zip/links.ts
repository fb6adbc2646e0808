// Links that fetch a zip with a plain GET. A short order is in the URL itself, and a long one in the shared state.
import { randomUUID } from 'node:crypto';
import { ExplainedRefusal } from '../../http/refusal.js';
import { unixSeconds } from '../../util/time.js';
import { UrlSigner } from '../http/url-signer.js';
import type { Caller } from '../route.js';
import type { Services } from '../services.js';
import { pagesOf, read, type State } from '../state/state.js';
import { OverMax, transact } from '../state/transaction.js';
import type { Order } from './order.js';

const LIFETIME_SECONDS = 300;
/** Keeps a URL near the 2 KB that every proxy and browser takes. */
const MAX_ORDER_BYTES_IN_URL = 1024;
const MAX_STORED_BYTES = 256 * 1024 * 1024;
/** What an order counts as however short it is, so that their number has a bound too. */
const LEAST_STORED_BYTES = 16 * 1024;

/** After these two prefixes comes a name that begins with the time of expiry. */
const ORDERS = 'zip/order/';
const SIZES = 'zip/size/';
const TOTAL = 'zip/bytes';

interface Claims {
  readonly owner: string;
  readonly isAdmin: boolean;
  /** The order, or its name in the state. */
  readonly order: Order | string;
}

export class Links {
  readonly #signer: UrlSigner<Claims>;

  constructor(private readonly services: Services) {
    this.#signer = new UrlSigner(services.rules.jwtSecret, 'zip');
  }

  /** `expiresAt` is in Unix seconds. */
  async make(order: Order, { owner, scopes }: Caller): Promise<{ query: string; expiresAt: number }> {
    const expiresAt = unixSeconds() + LIFETIME_SECONDS;
    const size = Buffer.byteLength(JSON.stringify(order));
    const name = size > MAX_ORDER_BYTES_IN_URL ? `${expiresAt}-${randomUUID()}` : undefined;
    if (name) await keep(this.services.state, name, order, Math.max(size, LEAST_STORED_BYTES));
    const claims = { owner, isAdmin: scopes.has('admin'), order: name ?? order };
    return { query: this.#signer.sign(claims, expiresAt), expiresAt };
  }

  /** @throws Refusal at once unless the link is good. A long order is not loaded until it is asked for. */
  follow(query: string): { caller: Caller; load: () => Promise<Order> } {
    const { owner, isAdmin, order } = this.#signer.verify(query);
    const load = async (): Promise<Order> => {
      if (typeof order !== 'string') return order;
      const kept = await read<Order>(this.services.state, ORDERS + order);
      if (kept) return kept;
      throw new ExplainedRefusal('not_found', "this link's list is on a node that does not share its state");
    };
    return { caller: { owner, scopes: new Set(isAdmin ? ['read', 'admin'] : ['read']) }, load };
  }
}

async function keep(state: State, name: string, order: Order, size: number): Promise<void> {
  await dropExpired(state);
  await transact(state, (tx) => {
    tx.set(ORDERS + name, order);
    tx.set(SIZES + name, size);
    tx.add(TOTAL, size, MAX_STORED_BYTES);
  }).catch((error: unknown) => {
    if (!(error instanceof OverMax)) throw error;
    throw new ExplainedRefusal('overloaded', 'too many links to long lists are live', {
      'Retry-After': '60',
    });
  });
}

async function dropExpired(state: State): Promise<void> {
  for await (const page of pagesOf<number>(state, SIZES)) {
    const expired = page.filter(([name]) => parseInt(name) <= unixSeconds());
    await transact(state, async (tx) => {
      for (const [name, size] of expired) {
        // Another worker may have dropped it first.
        if ((await tx.get(SIZES + name)) === undefined) continue;
        tx.delete(SIZES + name);
        tx.delete(ORDERS + name);
        tx.add(TOTAL, -size);
      }
    });
    if (expired.length < page.length) return;
  }
}
