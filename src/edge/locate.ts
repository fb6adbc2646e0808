import type { FileRequest } from '../access/file-request.js';
import type { Cluster } from '../cluster/cluster.js';
import { hasHopped } from '../cluster/fetch/hop.js';
import type { Wanted } from '../cluster/fetch/route.js';
import type { AskPlan } from '../cluster/plan.js';
import type { Config } from '../config/config.js';
import { PRECONDITION_HEADERS } from '../http/preconditions.js';
import { Refusal } from '../http/refusal.js';
import type { Source } from '../http/source.js';
import type { LocalFile } from '../store/local-file.js';
import { Miss } from '../store/locator.js';
import type { Store } from '../store/store.js';
import { validatorsFromId } from '../store/validators.js';
import type { Eventual } from '../util/eventual.js';
import type { Recorder } from './recorder.js';
import { select } from './selection.js';

/** The file, or the URL of a node that has it. */
export type Located = Source | string;

/** Finds a file on this node or, failing that, on another. */
export class Finder {
  constructor(
    private readonly config: Config,
    private readonly store: Store,
    private readonly cluster: Cluster,
    private readonly recorder: Recorder,
  ) {}

  /** @throws Refusal if nobody has the file, or nobody can say. */
  locate(asked: FileRequest): Eventual<Located> {
    if (this.cluster.isInLostStore(asked.id)) return this.#aroundLostStore(asked);
    const local = this.#onThisNode(asked);
    return local instanceof Promise
      ? local.then((found) => this.#given(asked, found))
      : this.#given(asked, local);
  }

  #onThisNode({ id, request, need }: FileRequest): Eventual<LocalFile | Miss> {
    return need === 'input' ? this.store.open(id) : this.store.find(id, request.receivedAt);
  }

  #given(asked: FileRequest, local: LocalFile | Miss): Eventual<Located> {
    if (local instanceof Miss) return this.#elsewhere(asked, local.why);
    return local.wrongSize ? this.#insteadOfWrongSize(asked, local) : local;
  }

  #elsewhere(asked: FileRequest, whyNotHere: string): Promise<Located> {
    // A browser would not carry a header to the other node, and the module does not know JWTs.
    const redirects =
      this.config.cluster.responseMode === 'redirect' &&
      !asked.need &&
      // A visitor on HTTPS is never sent to plain HTTP.
      (this.config.cluster.peerScheme === 'https' || !asked.request.client.isSecure) &&
      ['public', 'token'].includes(asked.grant.by);
    const located = redirects
      ? this.#plan(asked).then((plan) => this.cluster.redirect(asked, plan))
      : this.#fetch(asked);
    return located.catch((error: unknown) => {
      throw error instanceof Refusal
        ? new Refusal(error.reason, `${whyNotHere}; ${error.message}`, error.headers)
        : error;
    });
  }

  async #plan({ id, query }: FileRequest): Promise<AskPlan> {
    if (hasHopped(query)) throw new Refusal('not_found', 'the request has already come from another node');
    return this.cluster.plan(id);
  }

  async #fetch(asked: FileRequest): Promise<Source> {
    return this.cluster.fetch(asked, await this.#plan(asked), this.#wanted(asked));
  }

  async #insteadOfWrongSize(asked: FileRequest, local: LocalFile): Promise<Located> {
    const why = `the file has ${local.size} bytes but its id says ${asked.id.size}`;
    const verdict = await this.cluster.judgeWrongSize(asked.id);
    if (verdict === 'arriving') {
      local.release();
      return this.#elsewhere(asked, `${why}, so it is still arriving`);
    }
    if (verdict === 'look-for-better') {
      const other = await this.#fetch(asked).catch((error: unknown) => {
        if (error instanceof Refusal) return undefined;
        local.release();
        throw error;
      });
      if (other && other.size === asked.id.size) {
        local.release();
        this.recorder.noticed(
          'wrong_size',
          `${why}; a good copy is served from another member`,
          asked.request,
        );
        return other;
      }
      other?.release?.();
    }
    this.recorder.noticed('wrong_size', `${why}; it is served as it is`, asked.request);
    return local;
  }

  /** The disk is tried last, since it may hang. It cannot prove that a file does not exist. */
  async #aroundLostStore(asked: FileRequest): Promise<Located> {
    const why = `store_path${asked.id.storeIndex} cannot be read`;
    try {
      return await this.#elsewhere(asked, why);
    } catch (error) {
      const local = await this.#onThisNode(asked);
      if (!(local instanceof Miss)) return this.#given(asked, local);
      throw error instanceof Refusal && error.reason === 'not_found'
        ? new Refusal('store_lost', error.message, { 'Retry-After': '5' })
        : error;
    }
  }

  /** The first bytes that the reply will need, so that one exchange can both find the file and fetch them. */
  #wanted(asked: FileRequest): Wanted {
    const { id, request, query } = asked;
    if (request.method === 'HEAD') return 'none';
    if (id.size === undefined) {
      // Nothing can be worked out before the size and validators are known.
      const isConditional = [...PRECONDITION_HEADERS, 'range'].some(
        (name) => request.headers[name] !== undefined,
      );
      return isConditional || (id.extension === this.config.responses.flvExtension && query !== '')
        ? 'none'
        : 'whole';
    }
    try {
      const selection = select(asked, { ...validatorsFromId(id), size: id.size }, this.config.responses);
      if (selection.kind === 'slices') return selection.slices[0];
      if (selection.kind === 'flv') return selection.slice;
      return selection.kind === 'whole' ? 'whole' : 'none';
    } catch {
      return 'none'; // It will be refused, but only if the file exists.
    }
  }
}
