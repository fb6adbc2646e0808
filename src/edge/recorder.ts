import type { Exchange } from '../http/handler.js';
import type { Refusal } from '../http/refusal.js';
import type { Client, Request } from '../http/request.js';
import { ClientGone } from '../http/transport/connection.js';
import type { Logger } from '../observe/log.js';
import { ThrottledLog } from '../observe/throttled-log.js';
import { messageOf } from '../util/errors.js';

const MAX_LOGGED_PATH = 200;

/** Tells the operator why requests were refused or cut short. */
export class Recorder {
  readonly #log: ThrottledLog;

  constructor(log: Logger) {
    this.#log = new ThrottledLog(log);
  }

  refused(
    { reason, message, cause }: Refusal,
    status: number,
    client: Client,
    request: Request | undefined,
  ): void {
    if (reason === 'client_gone') return;
    this.#log.write(
      status >= 500 ? 'error' : reason === 'not_ours' ? 'info' : 'warn',
      reason,
      message,
      () => ({
        status,
        ...describe(client, request),
        ...(cause instanceof Error && { stack: cause.stack }),
      }),
    );
  }

  /** Something is wrong, but the request is still served. */
  noticed(reason: string, message: string, request: Request): void {
    this.#log.write('warn', reason, message, () => describe(request.client, request));
  }

  finished({ client, request, bytesSent, error }: Exchange): void {
    // Visitors leave all the time, and there is nothing to do about it.
    if (!error || (error instanceof ClientGone && !error.stalled)) return;
    const [level, reason] =
      error instanceof ClientGone ? (['info', 'send_timeout'] as const) : (['error', 'cut_short'] as const);
    this.#log.write(level, reason, messageOf(error), () => ({ ...describe(client, request), bytesSent }));
  }

  close(): void {
    this.#log.close();
  }
}

function describe(client: Client, request: Request | undefined): object {
  return { client: client.address, method: request?.method, path: request && loggablePath(request.target) };
}

/** A link that was put together wrongly has its token in the path, and a URL may hold a password. */
function loggablePath(target: string): string {
  return target
    .split('?', 1)[0]!
    .slice(0, MAX_LOGGED_PATH)
    .replace(/^https?:\/\/[^/]*/i, '')
    .replace(/([&;#=]|%(?:25)*(?:3F|26|3D)).*/i, '$1…')
    .replace(/[\da-f]{32}/gi, '…');
}
