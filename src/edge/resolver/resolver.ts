import type { FileRequest } from '../../access/file-request.js';
import { isObject, type AnyId } from '../../access/names.js';
import type { Fetcher } from '../../cluster/fetch/fetcher.js';
import { originsOf, redirectTarget } from '../../cluster/fetch/peer-request.js';
import type { RemoteFile } from '../../cluster/fetch/remote-file.js';
import type { FetchPlan } from '../../cluster/fetch/route.js';
import type { Membership } from '../../cluster/membership.js';
import { groupNamed, type Config } from '../../config/config.js';
import type { FileId } from '../../fastdfs/file-id.js';
import { Refusal } from '../../http/refusal.js';
import type { Representation } from '../../http/representation.js';
import type { Objects } from '../../s3/objects.js';
import type { Damage } from '../../store/damage.js';
import type { LocalFile } from '../../store/local-file.js';
import { Miss } from '../../store/miss.js';
import type { Store } from '../../store/store.js';
import { andThen, type Eventual } from '../../util/eventual.js';
import { unixSeconds } from '../../util/time.js';
import type { Recorder } from '../recorder.js';
import { decide, missInLostStore, type Decision } from './decide.js';
import { wantedBy } from './wanted.js';

/** The file, which the receiver releases, or the URL of a node that has it. */
export type Resolved = Representation | string;

export interface ResolverParts {
  readonly store: Store;
  readonly membership: Membership;
  readonly fetcher: Fetcher;
  readonly recorder: Recorder;
  readonly objects?: Objects;
}

/** Finds a file: it looks on this node's disk, has `decide` say what to do, and does that. */
export class Resolver {
  constructor(
    private readonly config: Config,
    private readonly parts: ResolverParts,
  ) {}

  /** @throws Refusal if nobody has the file, or nobody can say. */
  resolve(request: FileRequest<AnyId>): Eventual<Resolved> {
    if (isObject(request.id)) return this.parts.objects!.open(request.id, request.request);
    const asked = request as FileRequest;
    const lost = missInLostStore(asked.id, this.parts.membership.current);
    if (lost) return this.#resolveWithLostStore(asked, lost);
    const local = this.#lookUp(asked);
    return local instanceof Promise
      ? local.then((found) => this.#decideAndAct(asked, found))
      : this.#decideAndAct(asked, local);
  }

  isOnDisk(id: AnyId): Eventual<boolean> {
    if (isObject(id)) return false;
    return andThen(
      this.parts.store.disk.open(id),
      (file) => !(file instanceof Miss) && (file.release(), true),
    );
  }

  #lookUp({ id, request, need }: FileRequest): Eventual<LocalFile | Miss> {
    const { store } = this.parts;
    return need === 'input' ? store.disk.open(id) : store.find(id, request.receivedAt);
  }

  #decideAndAct(asked: FileRequest, local: LocalFile | Miss): Eventual<Resolved> {
    const decision = this.#decide(asked, local);
    if (!decision.isProvisional) return this.#act(decision, asked, local);
    return this.parts.membership.refresh().then(() => this.#act(this.#decide(asked, local), asked, local));
  }

  #decide(asked: FileRequest, local: LocalFile | Miss): Decision {
    return decide(asked, local, this.parts.membership.current, this.config, unixSeconds());
  }

  #act(decision: Decision, asked: FileRequest, local: LocalFile | Miss): Eventual<Resolved> {
    const { recorder, fetcher } = this.parts;
    const { damage } = decision;
    if (decision.action === 'serve') {
      if (damage) this.#reportDamage(asked, damage, 'it is served as it is, and not for caching');
      return local as LocalFile;
    }
    if (damage && decision.action === 'fetch' && !(local instanceof Miss))
      return this.#fetchGoodCopy(local, asked, decision.plan);

    if (!(local instanceof Miss)) local.release();
    if (damage) this.#reportDamage(asked, damage, 'it is not served');
    if (decision.action === 'refuse') throw decision.refusal;
    if (decision.action === 'fetch') return this.#fetch(asked, decision.plan, decision.why);
    recorder.counters.fallback('redirect', 'found');
    this.#countLag(asked.id);
    const origin = originsOf(decision.member, this.config.cluster, fetcher.ownPort())[0]!;
    asked.request.trace?.step(`${decision.why}; redirected to ${origin}`);
    return redirectTarget(asked, origin);
  }

  #fetch(asked: FileRequest, plan: FetchPlan, why: string): Promise<Representation> {
    return this.parts.fetcher.fetch(asked, plan, wantedBy(asked, this.config.responses)).then(
      (file) => {
        this.#countLag(asked.id);
        asked.request.trace?.step(`${why}; ${file.describeFetch()}`);
        return file;
      },
      (error: unknown) => {
        throw error instanceof Refusal
          ? new Refusal(error.reason, `${why}; ${error.message}`, error.headers)
          : error;
      },
    );
  }

  /** Fetches an undamaged copy from another member. If none has one, it returns this node's damaged copy. */
  async #fetchGoodCopy(local: LocalFile, asked: FileRequest, plan: FetchPlan): Promise<Representation> {
    const { fetcher } = this.parts;
    const other = await fetcher
      .fetch(asked, plan, wantedBy(asked, this.config.responses))
      .catch((error: unknown) => {
        if (error instanceof Refusal) return undefined;
        local.release();
        throw error;
      });
    const isBetter = other !== undefined && !other.damage;
    const outcome = isBetter
      ? 'a good copy is served from another member'
      : 'no member has a good copy, so it is served as it is';
    this.#reportDamage(asked, local.damage!, outcome, isBetter ? other : undefined);
    (isBetter ? local : other)?.release();
    return isBetter ? other : local;
  }

  /** For a store path that cannot be read. Other members are asked first and the disk last, since it may hang. */
  async #resolveWithLostStore(asked: FileRequest, lost: Miss): Promise<Resolved> {
    try {
      return await this.#decideAndAct(asked, lost);
    } catch (error) {
      const local = await this.#lookUp(asked);
      if (local instanceof Miss) throw error;
      return this.#decideAndAct(asked, local);
    }
  }

  /** `better` is the copy that is served instead. */
  #reportDamage({ id, request }: FileRequest, damage: Damage, outcome: string, better?: RemoteFile): void {
    this.parts.recorder.damaged('local', damage, outcome, id);
    request.trace?.step(`${damage.why}; ${better?.describeFetch() ?? outcome}`);
  }

  #countLag({ group, kind, createdAt }: FileId): void {
    if (groupNamed(this.config, group) && kind !== 'slave')
      this.parts.recorder.counters.lagged(unixSeconds() - createdAt);
  }
}
