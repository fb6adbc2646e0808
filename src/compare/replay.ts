import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/config.js';
import { unixSeconds } from '../util/time.js';
import { isFailPicture, reasonFor } from './deliberate.js';
import { differencesOf, type Difference } from './differences.js';
import { signedAfresh, splitTarget } from './link.js';
import type { LoggedGet } from './log-line.js';
import type { Answer, NoAnswer, Server } from './server.js';

export type Outcome =
  /** `isServed` if both sent the same bytes as a success. With no `reasons`, nothing differs at all. */
  | { readonly kind: 'agreed'; readonly isServed: boolean; readonly reasons: readonly string[] }
  | { readonly kind: 'different'; readonly differences: readonly Difference[] }
  /** `isSilent` if one of them did not even send an error. */
  | { readonly kind: 'failed'; readonly old: string; readonly fresh: string; readonly isSilent: boolean };

export interface ReplayOptions {
  readonly old: Server;
  readonly fresh: Server;
  readonly linksPerSecond: number;
  readonly concurrency: number;
  /** For signing expired links afresh. */
  readonly config?: Config;
}

/** A server that has given no answer to this many links in a row is down, and the rest would only say so again. */
const MAX_SILENT_IN_A_ROW = 20;

/** Asks both servers for each link, unless one of them turns out to be down. */
export async function replay(
  links: readonly LoggedGet[],
  options: ReplayOptions,
  onOutcome: (link: LoggedGet, outcome: Outcome) => void,
): Promise<void> {
  const queue = links.values();
  let [nextTurnAt, silentInARow] = [0, 0];

  async function work(): Promise<void> {
    for (const link of queue) {
      // Time lost to a slow answer is not made up for in a burst.
      const turnAt = Math.max(nextTurnAt, performance.now());
      nextTurnAt = turnAt + 1000 / options.linksPerSecond;
      if (turnAt > performance.now()) await sleep(turnAt - performance.now());
      if (silentInARow >= MAX_SILENT_IN_A_ROW) return;
      const outcome = await compareLink(link, options);
      silentInARow = outcome.kind === 'failed' && outcome.isSilent ? silentInARow + 1 : 0;
      onOutcome(link, outcome);
    }
  }
  await Promise.all(Array.from({ length: options.concurrency }, work));
}

async function compareLink(link: LoggedGet, options: ReplayOptions): Promise<Outcome> {
  const { config } = options;
  const target = config ? signedAfresh(link.target, config, unixSeconds()) : link.target;
  const [old, fresh] = await Promise.all([
    options.old.get(target, link.referer),
    options.fresh.get(target, link.referer),
  ]);
  const failed = { kind: 'failed', old: summaryOf(old), fresh: summaryOf(fresh) } as const;
  if ('failure' in old || 'failure' in fresh) return { ...failed, isSilent: true };
  if (old.status >= 500 && fresh.status >= 500) return { ...failed, isSilent: false };

  const checkAlivePath = splitTarget(config?.checkAlive.uri ?? '/status.html').path;
  const exchange = { ...splitTarget(target), old, fresh, checkAlivePath };
  const all = differencesOf({ ...old, url: options.old.url }, { ...fresh, url: options.fresh.url });
  const reasons = all.map((difference) => reasonFor(difference, exchange));
  const differences = all.filter((_, index) => reasons[index] === undefined);
  if (differences.length > 0) return { kind: 'different', differences };

  const isFile = exchange.path !== checkAlivePath && !isFailPicture(old, fresh);
  const isServed = isFile && old.status < 300 && fresh.status < 300;
  return { kind: 'agreed', isServed, reasons: reasons.filter((reason) => reason !== undefined) };
}

function summaryOf(answer: Answer | NoAnswer): string {
  return 'failure' in answer ? answer.failure : String(answer.status);
}
