import { daemonRouteName } from '../cluster/fetch/daemon-route.js';
import { originOf } from '../cluster/fetch/hop.js';
import { Members } from '../cluster/members.js';
import type { NodeState } from '../cluster/node-state.js';
import { ownPortOf, type Config } from '../config/config.js';
import { formatHostPort } from '../util/host.js';
import type { MemberStatus } from './page/status.js';

/** The running node, as the admin server sees it. */
export interface NodeView {
  readonly config: Config;
  readonly configIsOk: boolean;
  readonly current: NodeState;
  /** How many are listening. */
  readonly workers: number;
  /** Settles when the first start of the workers has. */
  readonly started: Promise<unknown>;
  /** Has every worker report now. One that is stuck is not waited for long. */
  collect(): Promise<void>;
}

export function peersOf({ config, current }: NodeView, failingRoutes: ReadonlySet<string>): MemberStatus[] {
  const members = new Members(config, current);
  return members.groups.flatMap((group) =>
    members.of(group).map((member) => {
      const routes = member.http.map((address) =>
        originOf(address, config.cluster, ownPortOf(config.listen)),
      );
      const isFailing = routes.every((route) => failingRoutes.has(route));
      return {
        group,
        address: formatHostPort(member.http[0]!.host, member.http[0]!.port),
        storageId: member.storageId,
        state: member.state ?? 'not listed by a tracker',
        isSelf: member.isSelf,
        up: (member.state ? member.state === 'ACTIVE' : member.isReplica) && !isFailing,
        trouble: [
          isFailing && 'HTTP is failing',
          failingRoutes.has(daemonRouteName(member.daemon)) && 'daemon is failing',
        ]
          .filter(Boolean)
          .join(', '),
      };
    }),
  );
}
