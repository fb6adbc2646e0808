import { daemonRouteName } from '../cluster/fetch/daemon-route.js';
import { originsOf } from '../cluster/fetch/peer-request.js';
import { Members } from '../cluster/members.js';
import type { NodeState } from '../cluster/node-state.js';
import { ownPortOf, type Config, type PeerAddress } from '../config/config.js';
import { formatHostPort } from '../util/host.js';
import type { MemberStatus, Trouble } from './page/status.js';

/** The running node, as the admin server sees it. */
export interface NodeView {
  readonly config: Config;
  readonly configIsOk: boolean;
  readonly current: NodeState;
  /** How many workers are listening. */
  readonly workers: number;
  /** Settles once the workers have first started, or failed to. */
  readonly started: Promise<unknown>;
  /** Has every worker report now. One that is stuck is not waited for long. */
  collect(): Promise<void>;
}

export function peersOf({ config, current }: NodeView, failingRoutes: ReadonlySet<string>): MemberStatus[] {
  const members = new Members(config, current);
  return members.groups.flatMap((group) =>
    members.of(group).map((member) => {
      const routes = originsOf(member, config.cluster, ownPortOf(config.listen));
      const isFailing = routes.length > 0 && routes.every((route) => failingRoutes.has(route));
      const [{ host, port }] = member.http as [PeerAddress];
      const troubles: Trouble[] = isFailing ? ['http'] : [];
      if (failingRoutes.has(daemonRouteName(member.daemon))) troubles.push('daemon');
      return {
        group,
        address: formatHostPort(host, port ?? (member.sharesAddress ? member.daemon.port : undefined)),
        storageId: member.storageId,
        state: member.state,
        isSelf: member.isSelf,
        up: (member.state ? member.state === 'ACTIVE' : member.isReplica) && !isFailing,
        troubles,
      };
    }),
  );
}
