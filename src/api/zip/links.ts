// Links that fetch a zip with a plain GET. A short request is in the URL itself, and a long one in the shared state.
import { randomUUID } from 'node:crypto';
import { ExplainedRefusal } from '../../http/refusal.js';
import { unixSeconds } from '../../util/time.js';
import { UrlSigner } from '../http/url-signer.js';
import type { Caller } from '../route.js';
import type { Services } from '../services.js';
import { pagesOf, read, type State } from '../state/state.js';
import { OverMax, transact } from '../state/transaction.js';
import type { ZipRequest } from './request.js';

const LIFETIME_SECONDS = 300;
/** Keeps a URL near the 2 KB that every proxy and browser takes. */
const MAX_REQUEST_BYTES_IN_URL = 1024;
const MAX_STORED_BYTES = 256 * 1024 * 1024;
/** Each stored request counts as at least this, which also bounds their number. */
const MIN_STORED_BYTES = 16 * 1024;

/** Keys under these two prefixes begin with the time of expiry, and so sort by it. */
const REQUESTS = 'zip/order/';
const SIZES = 'zip/size/';
const TOTAL = 'zip/bytes';

interface Claims {
  readonly owner: string;
  readonly isAdmin: boolean;
  /** The request, or its key in the state. Live links have this field name, so it must stay. */
  readonly order: ZipRequest | string;
}

export class Links {
  readonly #signer: UrlSigner<Claims>;

  constructor(private readonly services: Services) {
    this.#signer = new UrlSigner(services.rules.jwtSecret, 'zip');
  }

  /** `expiresAt` is in Unix seconds. */
  async make(
    zipRequest: ZipRequest,
    { owner, scopes }: Caller,
  ): Promise<{ query: string; expiresAt: number }> {
    const expiresAt = unixSeconds() + LIFETIME_SECONDS;
    const size = Buffer.byteLength(JSON.stringify(zipRequest));
    const name = size > MAX_REQUEST_BYTES_IN_URL ? `${expiresAt}-${randomUUID()}` : undefined;
    if (name) await store(this.services.state, name, zipRequest, Math.max(size, MIN_STORED_BYTES));
    const claims = { owner, isAdmin: scopes.has('admin'), order: name ?? zipRequest };
    return { query: this.#signer.sign(claims, expiresAt), expiresAt };
  }

  /** @throws Refusal at once unless the link is good. A long request is read from the state only by `load`. */
  follow(query: string): { caller: Caller; load: () => Promise<ZipRequest> } {
    const { owner, isAdmin, order: zipRequest } = this.#signer.verify(query);
    const load = async (): Promise<ZipRequest> => {
      if (typeof zipRequest !== 'string') return zipRequest;
      const stored = await read<ZipRequest>(this.services.state, REQUESTS + zipRequest);
      if (stored) return stored;
      throw new ExplainedRefusal('not_found', "this link's list is on a node that does not share its state");
    };
    return { caller: { owner, scopes: new Set(isAdmin ? ['read', 'admin'] : ['read']) }, load };
  }
}

async function store(state: State, name: string, zipRequest: ZipRequest, size: number): Promise<void> {
  await dropExpired(state);
  await transact(state, (tx) => {
    tx.set(REQUESTS + name, zipRequest);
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
        tx.delete(REQUESTS + name);
        tx.add(TOTAL, -size);
      }
    });
    if (expired.length < page.length) return;
  }
}
