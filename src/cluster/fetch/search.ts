import { Refusal } from '../../http/refusal.js';
import type { Member } from '../members.js';
import type { AskPlan } from '../plan.js';
import type { Breaker } from './breaker.js';
import { RouteError, type Hop, type Route, type RouteOutcome } from './route.js';

export interface Search<T> {
  readonly hop: Hop;
  readonly plan: AskPlan;
  readonly routesTo: (member: Member) => readonly Route[];
  readonly breaker: Breaker;
  /** Aborts at the overall deadline, or when nobody wants the file any more. */
  readonly signal: AbortSignal;
  /** @throws RouteError to move on to the next route. */
  readonly attempt: (route: Route) => Promise<T>;
}

/** Tries each route to each candidate in turn. @throws Refusal that tells what became of each. */
export async function search<T>({ hop, plan, routesTo, breaker, signal, attempt }: Search<T>): Promise<T> {
  const outcomes = new Set<RouteOutcome>();
  const trail: string[] = [];
  let lackingIt = 0;

  for (const member of plan.candidates) {
    for (const route of routesTo(member)) {
      try {
        if (!breaker.allows(route.name)) throw new RouteError('skipped', 'skipped, as it keeps failing');
        const found = await attempt(route);
        breaker.record(route.name);
        return found;
      } catch (error) {
        if (signal.aborted) throw abortOf(signal, [...trail, `${route.name}: no answer yet`]);
        if (!(error instanceof RouteError)) throw error;
        breaker.record(route.name, error);
        outcomes.add(error.outcome);
        trail.push(`${route.name}: ${error.message}`);
        if (error.outcome !== 'missing') continue;
        const isFinal = plan.missingIf === 'any' || (plan.missingIf === 'source' && member === plan.source);
        if (isFinal || ++lackingIt === plan.candidates.length)
          throw new Refusal('not_in_cluster', trail.join('; '));
        break;
      }
    }
  }

  // Nobody could say that the file does not exist, so this is never a 404.
  const story = trail.join('; ') || `no member of ${hop.id.group} is ACTIVE`;
  if (outcomes.has('denied') && !hop.isOwnGroup && !hop.authenticated && outcomes.size === 1) {
    throw new Refusal('peer_denied', story);
  }
  if (outcomes.has('timeout')) throw new Refusal('peer_timeout', story);
  const wasTried = (['failed', 'unusable', 'denied'] as const).some((outcome) => outcomes.has(outcome));
  throw wasTried ? new Refusal('peer_failed', story) : new Refusal('no_peer', story, { 'Retry-After': '5' });
}

function abortOf({ reason }: AbortSignal, trail: readonly string[]): unknown {
  return reason instanceof Refusal
    ? new Refusal(reason.reason, [...trail, reason.message].join('; '))
    : reason;
}
