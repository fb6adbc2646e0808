import { performance } from 'node:perf_hooks';
import type { ClusterRules } from '../../config/config.js';
import { Refusal } from '../../http/refusal.js';
import type { Damage } from '../../store/damage.js';
import type { Member } from '../members.js';
import { Attempt, type RemoteCopy } from './attempt.js';
import { HEDGE_DELAY_MS, type RouteHealth } from './route-health.js';
import type { FetchPlan, PeerRequest, Route } from './route.js';
import { describeFailures, RouteError, type Failure, type RouteOutcome } from './route-error.js';

const CHECK_EVERY_MS = 250;
/** A route that is down, or a better copy than the one in hand, is waited for no longer than this. */
const LAST_CHANCE_MS = 2000;

/** What the searches of one process share. */
export interface SearchContext {
  readonly rules: ClusterRules;
  readonly health: RouteHealth;
  onOutcome(route: Route, outcome: RouteOutcome | 'found'): void;
  onDamage(route: Route, peerRequest: PeerRequest, damage: Damage): void;
}

/**
 * A hedged request: tries routes in order until one gives an undamaged copy. When a route fails, the next is started.
 * When a route is slow, the next is started beside it, and the first to answer wins.
 */
export class Search {
  /** Called several times a second once the first hedge delay has passed. An error that it returns ends the search. */
  reasonToStop: ((ageMs: number) => Error | undefined) | undefined;

  readonly #untried: Route[];
  readonly #running = new Set<Attempt>();
  readonly #failures: Failure<Route>[] = [];
  readonly #lacking: Member[] = [];
  /** The members that have given a final answer, so that their other routes need not be tried. */
  readonly #answeredFor: Member[] = [];
  /** A damaged copy, which is served if no member has a good one. */
  #damaged: RemoteCopy | undefined;
  #outcome: { resolve(copy: RemoteCopy): void; reject(error: Error): void } | undefined;
  #hasEnded = false;
  #timer: NodeJS.Timeout | undefined;
  #checkAt = 0;
  #startedAt = 0;
  #deadline = 0;
  /** The attempt that was started last, and when the next is to join it. */
  #latest: Attempt | undefined;
  #hedgeAt = 0;

  constructor(
    routes: Route[],
    private readonly peerRequest: PeerRequest,
    private readonly plan: FetchPlan,
    private readonly ask: (attempt: Attempt) => Promise<RemoteCopy>,
    private readonly context: SearchContext,
  ) {
    this.#untried = context.health.ordered(routes);
  }

  /** @throws Refusal that tells what became of each route. */
  run(): Promise<RemoteCopy> {
    return new Promise((resolve, reject) => {
      this.#outcome = { resolve, reject };
      this.#startedAt = performance.now();
      this.#deadline = this.#startedAt + this.context.rules.fetchTimeoutMs;
      this.#startNext(this.#startedAt);
    });
  }

  cancel(reason: Error): void {
    this.#end(reason);
  }

  #startNext(now: number): void {
    const { peerRequest, plan, context } = this;
    let route = this.#untried.shift();
    while (route && this.#answeredFor.includes(route.member)) route = this.#untried.shift();
    if (!route) {
      if (this.#running.size === 0)
        this.#end(this.#damaged ?? refusalAfter(this.#failures, peerRequest, plan));
      return;
    }

    // With each route that is already silent, the next gets less time, so that a frozen member costs under 2 s.
    const hedgeDelayMs = Math.min(
      context.health.hedgeDelayFor(route),
      Math.max(CHECK_EVERY_MS, HEDGE_DELAY_MS / 2 ** this.#running.size),
      // A short `edge.fetch_timeout` still leaves time for the next route.
      Math.ceil((this.#deadline - now) / 2),
    );
    const attempt = new Attempt(route, peerRequest, route.member === plan.source || plan.isOld);
    this.#running.add(attempt);
    this.#latest = attempt;
    this.#hedgeAt = now + hedgeDelayMs;
    this.#checkIn(hedgeDelayMs);
    this.ask(attempt).then(
      (copy) => this.#answered(attempt, copy),
      (error: Error) => this.#failed(attempt, error),
    );
  }

  #answered(attempt: Attempt, copy: RemoteCopy): void {
    const { route } = attempt;
    if (this.#hasEnded) return;
    if (this.#answeredFor.includes(route.member))
      return this.#failed(attempt, new RouteError('skipped', 'the member has answered by another route'));
    if (!copy.damage) {
      this.#running.delete(attempt);
      this.context.health.delivered(route, this.peerRequest.headers.host);
      this.context.onOutcome(route, 'found');
      return this.#end(copy);
    }
    this.context.onDamage(route, this.peerRequest, copy.damage);
    // Its daemon would give the same bytes, and not say that they are wrong.
    if (copy.head.admitsDamage && !route.member.sharesAddress) this.#answeredFor.push(route.member);
    // A damaged slot is never served, since its id may be made up to read the slots after it.
    const isBadSlot = this.peerRequest.id.kind === 'trunk' && copy.damage.fault === 'crc';
    if (!isBadSlot && !this.#damaged) {
      // Its response is closed now. If this copy is served after all, its bytes are requested again.
      this.#damaged = { ...copy, response: undefined };
      this.#deadline = Math.min(this.#deadline, performance.now() + LAST_CHANCE_MS);
    }
    this.#failed(attempt, new RouteError('damaged', copy.damage.why));
  }

  #failed(attempt: Attempt, error: Error): void {
    const { route } = attempt;
    if (this.#hasEnded) return;
    if (!(error instanceof RouteError)) return this.#end(error);
    this.#record(attempt, error);
    if (error.outcome === 'missing' && this.#isMissBelieved(route) && !this.#lacking.includes(route.member)) {
      this.#lacking.push(route.member);
      this.#answeredFor.push(route.member);
    }

    if (this.#isAbsent())
      this.#end(this.#damaged ?? new Refusal('not_in_cluster', describeFailures(this.#failures)));
    else if (attempt === this.#latest || this.#running.size === 0) this.#startNext(performance.now());
  }

  /**
   * An HTTP server at an address of two members may be that of the other one. Where no daemon may be asked instead,
   * it is believed only for a file that both members should have by now.
   */
  #isMissBelieved({ servedFrom, member }: Route): boolean {
    if (servedFrom === 'daemon' || !member.sharesAddress) return true;
    return this.peerRequest.isAuthorisedByPeer && this.plan.isOld;
  }

  #record(attempt: Attempt, error: RouteError): void {
    const { route } = attempt;
    attempt.abort(error);
    this.#running.delete(attempt);
    this.#failures.push({ route, error });
    this.context.onOutcome(route, error.outcome);
    if (error.outcome === 'failed' || error.outcome === 'timeout') this.context.health.suspect(route);
  }

  #isAbsent(): boolean {
    const { missingIf, source, candidates } = this.plan;
    const lacking = this.#lacking;
    if (missingIf === 'all') return lacking.length === candidates.length;
    if (source && lacking.includes(source)) return true;
    // A replica may have lost what a slow source is about to send, or what another member has begun to send.
    const mayYetCome = [...this.#running].some(({ route, hasHead }) => hasHead || route.member === source);
    return missingIf === 'any' && lacking.length > 0 && !mayYetCome;
  }

  #checkIn(ms: number): void {
    clearTimeout(this.#timer);
    this.#checkAt = performance.now() + ms;
    this.#timer = setTimeout(this.#check, ms);
  }

  readonly #check = (): void => {
    const { health, rules } = this.context;
    const now = performance.now();
    // The timer fired late, so this process was blocked, and an answer may be waiting unread.
    if (now - this.#checkAt > CHECK_EVERY_MS && now < this.#deadline) return this.#checkIn(CHECK_EVERY_MS);
    if (now >= this.#deadline) {
      const error = new RouteError(
        'timeout',
        `no answer in ${Math.round(now - this.#startedAt)} ms (edge.fetch_timeout)`,
      );
      for (const attempt of this.#running) this.#record(attempt, error);
      return this.#end(this.#damaged ?? refusalAfter(this.#failures, this.peerRequest, this.plan));
    }
    const reason = this.reasonToStop?.(now - this.#startedAt);
    if (reason) return this.#end(reason);

    this.#checkIn(CHECK_EVERY_MS);
    for (const attempt of this.#running) {
      const isDown = health.stateOf(attempt.route) === 'down';
      const limitMs = isDown ? Math.min(LAST_CHANCE_MS, rules.networkTimeoutMs) : rules.networkTimeoutMs;
      const why = `silent for ${limitMs} ms (${isDown ? 'and failing its probes' : 'network_timeout'})`;
      if (now - attempt.lastActiveAt >= limitMs) attempt.abort(new RouteError('timeout', why));
    }
    // A timer can fire a millisecond early by this clock.
    if (this.#latest && this.#running.has(this.#latest) && now >= this.#hedgeAt - 2) {
      health.keptWaiting(this.#latest.route);
      this.#latest = undefined;
      this.#startNext(now);
    }
  };

  #end(result: RemoteCopy | Error): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    clearTimeout(this.#timer);
    for (const attempt of this.#running) attempt.abort();
    if (result instanceof Error) return this.#outcome?.reject(result);
    result.failures = this.#failures;
    this.#outcome?.resolve(result);
  }
}

/** Nobody could say that the file does not exist, so this is never a 404. */
function refusalAfter(
  failures: readonly Failure<Route>[],
  peerRequest: PeerRequest,
  { source }: FetchPlan,
): Refusal {
  const summary = describeFailures(failures) || `no member of ${peerRequest.id.group} can be asked`;
  const some = (...outcomes: RouteOutcome[]): boolean =>
    failures.some(({ error }) => outcomes.includes(error.outcome));
  // The module answers a miss just as it does a bad token. So only the source's denial counts, if the source is known.
  const wasDenied = failures.some(
    ({ route, error }) => error.outcome === 'denied' && route.member === (source ?? route.member),
  );
  if (wasDenied && peerRequest.isAuthorisedByPeer) return new Refusal('peer_denied', summary);
  if (some('timeout')) return new Refusal('peer_timeout', summary);
  if (some('failed', 'unusable', 'denied', 'damaged')) return new Refusal('peer_failed', summary);
  return new Refusal('no_peer', summary, { 'Retry-After': '5' });
}
