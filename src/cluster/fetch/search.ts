import { Refusal } from '../../http/refusal.js';
import type { Member } from '../members.js';
import type { AskPlan } from '../plan.js';
import { Attempt, type Found } from './attempt.js';
import type { Breaker } from './breaker.js';
import { RouteError, type Hop, type Route, type RouteOutcome, type Wanted } from './route.js';

export interface Search {
  readonly hop: Hop;
  readonly plan: AskPlan;
  readonly wanted: Wanted;
  readonly routesTo: (member: Member) => readonly Route[];
  readonly breaker: Breaker;
  readonly timeoutMs: number;
  /** Aborts when nobody wants the file any more. */
  readonly signal: AbortSignal;
  readonly onOutcome: (route: Route, outcome: RouteOutcome | 'found') => void;
}

interface Failure {
  readonly member: Member;
  readonly route: Route;
  readonly error: RouteError;
}

/** Tries each route to each candidate in turn. @throws Refusal that tells what became of each. */
export async function search({
  hop,
  plan,
  wanted,
  routesTo,
  breaker,
  timeoutMs,
  signal,
  onOutcome,
}: Search): Promise<Found> {
  const steps = plan.candidates.flatMap((member) => routesTo(member).map((route) => ({ member, route })));
  const deadline = performance.now() + timeoutMs;
  const failures: Failure[] = [];
  const lacking = new Set<Member>();

  for (const [index, { member, route }] of steps.entries()) {
    if (lacking.has(member)) continue;
    try {
      if (!breaker.allows(route.name)) throw new RouteError('skipped', 'skipped, as it keeps failing');
      // A route that hangs may use half of the time that is left, so that the next still has some.
      const limitMs = (deadline - performance.now()) / (index < steps.length - 1 ? 2 : 1);
      const found = await new Attempt(route, hop, signal).find(wanted, limitMs);
      breaker.record(route.name);
      onOutcome(route, 'found');
      return found;
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof RouteError)) throw error;
      breaker.record(route.name, error);
      onOutcome(route, error.outcome);
      failures.push({ member, route, error });
      if (error.outcome === 'missing') lacking.add(member);
      if (provesAbsence(lacking, plan)) throw new Refusal('not_in_cluster', storyOf(failures));
    }
  }
  throw refusalAfter(failures, hop, plan);
}

function provesAbsence(lacking: ReadonlySet<Member>, { missingIf, source, candidates }: AskPlan): boolean {
  if (missingIf === 'source') return source !== undefined && lacking.has(source);
  return missingIf === 'any' ? lacking.size > 0 : lacking.size === candidates.length;
}

/** Nobody could say that the file does not exist, so this is never a 404. */
function refusalAfter(failures: readonly Failure[], hop: Hop, { source }: AskPlan): Refusal {
  const story = storyOf(failures) || `no member of ${hop.id.group} is ACTIVE`;
  const some = (...outcomes: RouteOutcome[]): boolean =>
    failures.some(({ error }) => outcomes.includes(error.outcome));
  // A replica that runs the module refuses a miss just as it does a bad token, so the source's word is needed.
  const wasDenied = failures.some(
    ({ member, error }) => error.outcome === 'denied' && member === (source ?? member),
  );
  if (wasDenied && hop.peerJudges) return new Refusal('peer_denied', story);
  if (some('timeout')) return new Refusal('peer_timeout', story);
  if (some('failed', 'unusable', 'denied')) return new Refusal('peer_failed', story);
  return new Refusal('no_peer', story, { 'Retry-After': '5' });
}

function storyOf(failures: readonly Failure[]): string {
  return failures.map(({ route, error }) => `${route.name}: ${error.message}`).join('; ');
}
