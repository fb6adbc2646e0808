import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/config.js';
import { unixSeconds } from '../util/time.js';
import { isFailPicture, reasonFor } from './deliberate.js';
import { differencesOf, type Difference } from './differences.js';
import { withFreshToken, splitTarget } from './link.js';
import type { LoggedGet } from './log-line.js';
import type { ResponseSummary, RequestFailure, HttpClient } from './client.js';

export type Outcome =
  /** `isServed` if both sent the same bytes as a success. With no `reasons`, nothing differs at all. */
  | { readonly kind: 'agreed'; readonly isServed: boolean; readonly reasons: readonly string[] }
  | { readonly kind: 'different'; readonly differences: readonly Difference[] }
  /** `isUnanswered` if one of them did not even send an error. */
  | { readonly kind: 'failed'; readonly old: string; readonly fresh: string; readonly isUnanswered: boolean };

export interface ReplayOptions {
  readonly old: HttpClient;
  readonly fresh: HttpClient;
  readonly linksPerSecond: number;
  readonly concurrency: number;
  /** For signing expired links afresh. */
  readonly config?: Config;
}

/** A server that has given no answer to this many links in a row is taken to be down. */
const MAX_UNANSWERED_IN_A_ROW = 20;

/** Asks both servers for each link, unless one of them turns out to be down. */
export async function replay(
  links: readonly LoggedGet[],
  options: ReplayOptions,
  onOutcome: (link: LoggedGet, outcome: Outcome) => void,
): Promise<void> {
  const queue = links.values();
  let [nextStartAt, unansweredInARow] = [0, 0];

  async function work(): Promise<void> {
    for (const link of queue) {
      // After a slow response, the rate limit does not allow a burst to catch up.
      const startAt = Math.max(nextStartAt, performance.now());
      nextStartAt = startAt + 1000 / options.linksPerSecond;
      if (startAt > performance.now()) await sleep(startAt - performance.now());
      if (unansweredInARow >= MAX_UNANSWERED_IN_A_ROW) return;
      const outcome = await compareLink(link, options);
      unansweredInARow = outcome.kind === 'failed' && outcome.isUnanswered ? unansweredInARow + 1 : 0;
      onOutcome(link, outcome);
    }
  }
  await Promise.all(Array.from({ length: options.concurrency }, work));
}

async function compareLink(link: LoggedGet, options: ReplayOptions): Promise<Outcome> {
  const { config } = options;
  const target = config ? withFreshToken(link.target, config, unixSeconds()) : link.target;
  const [old, fresh] = await Promise.all([
    options.old.get(target, link.referer),
    options.fresh.get(target, link.referer),
  ]);
  const failed = { kind: 'failed', old: statusOrFailure(old), fresh: statusOrFailure(fresh) } as const;
  if ('failure' in old || 'failure' in fresh) return { ...failed, isUnanswered: true };
  if (old.status >= 500 && fresh.status >= 500) return { ...failed, isUnanswered: false };

  const checkAlivePath = splitTarget(config?.checkAlive.uri ?? '/status.html').path;
  const pair = { ...splitTarget(target), old, fresh, checkAlivePath };
  const all = differencesOf({ ...old, url: options.old.url }, { ...fresh, url: options.fresh.url });
  const reasons = all.map((difference) => reasonFor(difference, pair));
  const differences = all.filter((_, index) => reasons[index] === undefined);
  if (differences.length > 0) return { kind: 'different', differences };

  const isFile = pair.path !== checkAlivePath && !isFailPicture(old, fresh);
  const isServed = isFile && old.status < 300 && fresh.status < 300;
  return { kind: 'agreed', isServed, reasons: reasons.filter((reason) => reason !== undefined) };
}

function statusOrFailure(answer: ResponseSummary | RequestFailure): string {
  return 'failure' in answer ? answer.failure : String(answer.status);
}
