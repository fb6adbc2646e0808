import { ownPortOf, type Config } from '../../config/config.js';
import { StorageClient } from '../../fastdfs/client/storage.js';
import { messageOf } from '../../util/errors.js';
import { membershipProblem } from '../check-alive.js';
import { daemonRouteName } from '../fetch/daemon-route.js';
import { originsOf } from '../fetch/peer-request.js';
import { probeHttp } from '../fetch/http-route.js';
import { createPeerClient } from '../fetch/peer-client.js';
import { Members } from '../members.js';
import { probeTimeouts } from './health-checks.js';
import { Monitor } from './monitor.js';

export interface Trial {
  readonly what: string;
  readonly problem?: string;
}

/** Tries, once, everything that this node would depend on. */
export async function tryCluster(config: Config): Promise<Trial[]> {
  const state = await Monitor.checkOnce(config);
  const members = new Members(config, state);
  const timeouts = probeTimeouts(config);
  const http = createPeerClient({ ...config.cluster, ...timeouts });
  const daemons = new StorageClient(timeouts);
  const attempt = async (what: string, trying: Promise<void>): Promise<Trial> => ({
    what,
    problem: await trying.then(() => undefined, messageOf),
  });

  const others = members.groups.flatMap((group) =>
    members.of(group).flatMap((member) => (member.isSelf ? [] : [{ group, member }])),
  );
  const peers = await Promise.all(
    others.flatMap(({ group, member }) => [
      ...originsOf(member, config.cluster, ownPortOf(config.listen)).map((origin) =>
        attempt(`${group} ${origin}`, probeHttp(http, origin, config, timeouts.networkTimeoutMs)),
      ),
      attempt(`${group} ${daemonRouteName(member.daemon)}`, daemons.ping(member.daemon)),
    ]),
  );
  http.close();
  daemons.close();

  const { stores, daemons: own, trackers } = state.health;
  return [
    ...stores.map(({ target, problem }) => ({ what: `store path ${target}`, problem })),
    ...trackers.map(({ target, problem }) => ({ what: `tracker ${target}`, problem })),
    ...own.map(({ target, problem }) => ({ what: `this node's daemon ${target}`, problem })),
    ...(state.view ? config.groups : []).map(({ name }) => ({
      what: `this node's place in ${name}`,
      problem: membershipProblem(members, name),
    })),
    ...peers,
  ];
}
