import type { FileRequest } from '../access/file-request.js';
import { groupNamed, ownPortOf, type Config, type ListenAddress } from '../config/config.js';
import type { FileId } from '../fastdfs/file-id.js';
import { Refusal } from '../http/refusal.js';
import type { Source } from '../http/source.js';
import type { Logger } from '../observe/log.js';
import type { Tally } from '../observe/tally.js';
import { atMost, unixSeconds } from '../util/time.js';
import { Fetcher } from './fetch/fetcher.js';
import { hopFor, originOf, redirectTarget } from './fetch/hop.js';
import type { Wanted } from './fetch/route.js';
import { Members } from './members.js';
import type { StateFeed } from './node-state.js';
import { asksAtAnyAge, isInLostStore, mayBeArriving, planFor, type AskPlan, type Plan } from './plan.js';

const FIRST_ANSWER_MS = 3000;
const EARLY_REFRESH_MS = 1000;

/** The rest of the cluster, as one serving process sees it. */
export class Cluster {
  readonly #fetcher: Fetcher;
  #members: Members | undefined;

  constructor(
    private readonly config: Config,
    private readonly feed: StateFeed,
    /** Where this node listens. A port of 0 is known only once it is bound. */
    private readonly addresses: () => readonly ListenAddress[],
    private readonly tally: Tally,
    log: Logger,
  ) {
    this.#fetcher = new Fetcher(
      config.cluster,
      () => this.#ownPort,
      ({ origin }, outcome) => tally.fallback(origin, outcome),
      log,
    );
  }

  get #ownPort(): number {
    return ownPortOf(this.config.listen) || ownPortOf(this.addresses());
  }

  get failingRoutes(): string[] {
    return this.#fetcher.failingRoutes;
  }

  get members(): Members {
    if (this.#members?.state !== this.feed.current)
      this.#members = new Members(this.config, this.feed.current);
    return this.#members;
  }

  isInLostStore(id: FileId): boolean {
    return isInLostStore(id, this.feed.current);
  }

  /** What to make of a local file that is not the size that its id says. */
  async judgeWrongSize(id: FileId): Promise<'arriving' | 'look-for-better' | 'serve'> {
    await this.#firstAnswer();
    const { members } = this;
    if (mayBeArriving(id, members, unixSeconds())) return 'arriving';
    return asksAtAnyAge(id, members, this.config) ? 'look-for-better' : 'serve';
  }

  /** Whom to ask for a file that is not here. @throws Refusal if it is nobody. */
  async plan(id: FileId): Promise<AskPlan> {
    const makePlan = (): Plan => planFor(id, this.members, this.config, unixSeconds());
    await this.#firstAnswer();
    let plan = makePlan();
    const mayBeNew =
      plan.kind === 'stranger' ||
      (plan.kind === 'ask' && !plan.isOld && !this.members.sourceOf(id.group, id.source));
    if (mayBeNew && this.feed.current.view) {
      await atMost(EARLY_REFRESH_MS, this.feed.refresh());
      plan = makePlan();
    }
    if (plan.kind === 'ask') return plan;
    if (plan.kind === 'stranger' && !this.members.areKnown) {
      throw new Refusal('no_peer', 'no tracker has yet said who the members are (tracker_server)', {
        'Retry-After': '2',
      });
    }
    throw new Refusal('not_found', plan.why);
  }

  async fetch(asked: FileRequest, plan: AskPlan, wanted: Wanted): Promise<Source> {
    const source = await this.#fetcher.fetch(
      hopFor(asked, this.config),
      plan,
      wanted,
      asked.request.client.gone,
    );
    this.#countLag(asked.id);
    return source;
  }

  /** The URL of the first candidate that the trackers do not list as down. Nobody is probed. */
  redirect(asked: FileRequest, plan: AskPlan): string {
    const member = plan.candidates.find(({ state }) => state !== 'OFFLINE' && state !== 'NONE');
    if (!member)
      throw new Refusal('no_peer', `no other member of ${asked.id.group} is up`, { 'Retry-After': '5' });
    this.tally.fallback('redirect', 'found');
    this.#countLag(asked.id);
    return redirectTarget(asked, originOf(member.http[0]!, this.config.cluster, this.#ownPort));
  }

  close(): void {
    this.#fetcher.close();
  }

  #countLag({ group, kind, createdAt }: FileId): void {
    if (groupNamed(this.config, group) && kind !== 'slave') this.tally.lagged(unixSeconds() - createdAt);
  }

  async #firstAnswer(): Promise<void> {
    if (this.feed.current.starting) await atMost(FIRST_ANSWER_MS, this.feed.refresh());
  }
}
