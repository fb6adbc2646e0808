import { assessNode, probeAnswer } from '../cluster/check-alive.js';
import type { Members } from '../cluster/members.js';
import type { Config } from '../config/config.js';
import { uncachedReply } from '../http/refusal.js';
import type { Reply } from '../http/reply.js';

/** The answer to a tracker's or a load balancer's probe. It reads what is already known, and waits for nothing. */
export function checkAliveReply(members: Members, config: Config): Reply {
  const [status, body] = probeAnswer(assessNode(members, config));
  return uncachedReply(status, undefined, Buffer.from(body));
}
