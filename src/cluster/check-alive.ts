import type { Config } from '../config/config.js';
import type { Members } from './members.js';

export interface Verdict {
  readonly status: 'ok' | 'degraded' | 'failed';
  /** Fit for the public port: no paths and no addresses. The log has those. */
  readonly problems: readonly string[];
}

/** A node fails only if it cannot serve its own files. Trouble around it leaves it degraded. */
export function judgeNode(members: Members, { groups, checkAlive }: Config): Verdict {
  const { stores, daemons, trackers } = members.state.health;
  const lostStores = stores
    .filter(({ problem }) => problem)
    .map(({ group, index }) => `store_path${index} of ${group} cannot be read`);
  const deadDaemons = daemons
    .filter(({ problem }) => problem)
    .map(({ group }) => `the storage daemon of ${group} is down`);
  const deadTrackers = trackers.flatMap(({ problem }, index) =>
    problem ? [`tracker ${index + 1} of ${trackers.length} is down`] : [],
  );
  const standing = groups.flatMap(({ name }) => standingProblem(members, name) ?? []);

  const { stopping } = members.state;
  const problems = [
    ...(stopping ? ['this node is stopping'] : []),
    ...lostStores,
    ...deadDaemons,
    ...deadTrackers,
    ...standing,
  ];
  const failed = stopping || lostStores.length > 0 || (checkAlive.needsDaemon && deadDaemons.length > 0);
  return { status: failed ? 'failed' : problems.length > 0 ? 'degraded' : 'ok', problems };
}

/** The status and body that a probe gets. */
export function probeAnswer({ status, problems }: Verdict): [status: number, body: string] {
  return [status === 'failed' ? 503 : 200, `${[status, ...problems].join('\n')}\n`];
}

/** What the trackers say of this node, if it is anything but ACTIVE. */
export function standingProblem(members: Members, group: string): string | undefined {
  if (!members.state.view) return undefined;
  const state = members.self(group)?.state;
  if (state === 'ACTIVE') return undefined;
  return state
    ? `the trackers list this node as ${state} in ${group}`
    : `the trackers do not list this node in ${group}`;
}
