import type { Config } from '../config/config.js';
import type { Members } from './members.js';

export interface NodeStatus {
  readonly status: 'ok' | 'degraded' | 'failed';
  readonly problems: readonly Problem[];
}

/** `text` is fit for the public port: no paths and no addresses. The status page translates it from the other fields. */
type Problem = { readonly text: string } & (
  | { readonly kind: 'stopping' | 'workers' }
  | { readonly kind: 'store'; readonly group: string; readonly index: number }
  | { readonly kind: 'daemon'; readonly group: string }
  | { readonly kind: 'tracker'; readonly number: number; readonly count: number }
  | { readonly kind: 'standing'; readonly group: string; readonly state: string | undefined }
);

/** A node is `failed` only if it cannot serve its own files. Any other problem makes it `degraded`. */
export function assessNode(members: Members, { groups, checkAlive }: Config): NodeStatus {
  const { stores, daemons, trackers } = members.state.health;
  const lostStores = stores.flatMap(({ problem, group, index }): Problem[] =>
    problem ? [{ kind: 'store', group, index, text: `store_path${index} of ${group} cannot be read` }] : [],
  );
  const deadDaemons = daemons.flatMap(({ problem, group }): Problem[] =>
    problem ? [{ kind: 'daemon', group, text: `the storage daemon of ${group} is down` }] : [],
  );
  const deadTrackers = trackers.flatMap(({ problem }, index): Problem[] => {
    const [number, count] = [index + 1, trackers.length];
    return problem ? [{ kind: 'tracker', number, count, text: `tracker ${number} of ${count} is down` }] : [];
  });
  const membership = groups.flatMap(({ name: group }): Problem[] => {
    const text = membershipProblem(members, group);
    return text ? [{ kind: 'standing', group, state: members.self(group)?.state, text }] : [];
  });

  const { stopping } = members.state;
  const problems = [
    ...(stopping ? [{ kind: 'stopping', text: 'this node is stopping' } as const] : []),
    ...lostStores,
    ...deadDaemons,
    ...deadTrackers,
    ...membership,
  ];
  const failed = stopping || lostStores.length > 0 || (checkAlive.needsDaemon && deadDaemons.length > 0);
  return { status: failed ? 'failed' : problems.length > 0 ? 'degraded' : 'ok', problems };
}

/** The status and body that a probe gets. */
export function probeAnswer({ status, problems }: NodeStatus): [status: number, body: string] {
  return [status === 'failed' ? 503 : 200, `${[status, ...problems.map(({ text }) => text)].join('\n')}\n`];
}

/** What the trackers say of this node, if it is anything but ACTIVE. */
export function membershipProblem(members: Members, group: string): string | undefined {
  if (!members.state.view) return undefined;
  const state = members.self(group)?.state;
  if (state === 'ACTIVE') return undefined;
  return state
    ? `the trackers list this node as ${state} in ${group}`
    : `the trackers do not list this node in ${group}`;
}
