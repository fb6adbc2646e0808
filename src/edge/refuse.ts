import type { ResponseRules } from '../config/config.js';
import type { AntiSteal } from '../config/link-rules.js';
import { ExplainedRefusal, Refusal, uncachedReply } from '../http/refusal.js';
import type { Reply } from '../http/reply.js';
import { messageOf } from '../util/errors.js';
import { contentTypeOf } from './content-types.js';

/** An error that is not a `Refusal` is a bug. It becomes a 500, and keeps its stack for the log. */
export function refusalFor(error: unknown): Refusal {
  return error instanceof Refusal
    ? error
    : Object.assign(new Refusal('internal', messageOf(error)), { cause: error });
}

/** The one place where a refusal becomes a reply. Clients learn the status, and the log has the cause. */
export function refusalReply(
  refusal: Refusal,
  antiSteal: AntiSteal | undefined,
  rules: ResponseRules,
): Reply {
  if (refusal instanceof ExplainedRefusal)
    return uncachedReply(refusal.status, refusal.headers, Buffer.from(`${refusal.message}\n`));
  if (!refusal.reason.startsWith('token_')) return uncachedReply(refusal.status, refusal.headers);

  // The module answers a bad token with its fail picture and a 200. With no token or no picture, it answers 400.
  const picture =
    rules.moduleStatuses && refusal.reason === 'token_missing' ? undefined : antiSteal?.failPicture;
  if (!picture) return uncachedReply(rules.moduleStatuses ? 400 : refusal.status);
  const headers = { 'Content-Type': contentTypeOf(picture.extension, rules) };
  return uncachedReply(rules.moduleStatuses ? 200 : refusal.status, headers, picture.bytes);
}
