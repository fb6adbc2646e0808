import { STATUS_CODES } from 'node:http';
import { ExplainedRefusal, uncachedReply, type Refusal } from '../../http/refusal.js';
import type { Reply, ReplyHeaders } from '../../http/reply.js';

export function jsonReply(status: number, value: unknown, headers?: ReplyHeaders): Reply {
  const body = Buffer.from(`${JSON.stringify(value)}\n`);
  return uncachedReply(status, { 'Content-Type': 'application/json; charset=utf-8', ...headers }, body);
}

export function noContent(headers?: ReplyHeaders): Reply {
  return { status: 204, headers: { 'Cache-Control': 'no-store', ...headers }, body: [] };
}

export function errorReply(refusal: Refusal): Reply {
  const { status, reason, headers } = refusal;
  const message = refusal instanceof ExplainedRefusal ? refusal.message : (STATUS_CODES[status] ?? 'Refused');
  return jsonReply(status, { error: { code: reason, message } }, headers);
}
