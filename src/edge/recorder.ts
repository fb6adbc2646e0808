import type { Config } from '../config/config.js';
import type { FileId } from '../fastdfs/file-id.js';
import type { CompletedRequest } from '../http/handler.js';
import { ClientGone, type Refusal } from '../http/refusal.js';
import type { Client, Request } from '../http/request.js';
import { ACCESS_FORMATS } from '../observe/access-log.js';
import { createClientAddress } from '../observe/client-address.js';
import { LogFile } from '../observe/log-file.js';
import type { Logger } from '../observe/log.js';
import { maskedUrl } from '../observe/masking.js';
import { Counters } from '../observe/counters.js';
import { ThrottledLog } from '../observe/throttled-log.js';
import type { Damage } from '../store/damage.js';
import { messageOf } from '../util/errors.js';

const ACCESS_LOG_LINGER_MS = 20;

/** The last phase of a request: it updates metrics, writes the access log, and logs refusals. It outlives a reload. */
export class Recorder {
  readonly counters = new Counters();
  readonly #throttled: ThrottledLog;
  #addressOf = createClientAddress([]);
  #access: { file: LogFile; format: (typeof ACCESS_FORMATS)['json'] } | undefined;

  constructor(private readonly log: Logger) {
    this.#throttled = new ThrottledLog(log);
  }

  /** Also opens the access log anew, as after it has been rotated. */
  configure({ accessLog, trustedProxies }: Config): void {
    this.#addressOf = createClientAddress(trustedProxies);
    const previous = this.#access;
    try {
      this.#access = accessLog && {
        file: new LogFile(accessLog.file, ACCESS_LOG_LINGER_MS),
        format: ACCESS_FORMATS[accessLog.format],
      };
      void previous?.file.close();
    } catch (error) {
      this.log.error(`edge.access_log cannot be opened: ${messageOf(error)}`);
    }
  }

  refused(refusal: Refusal, status: number, client: Client, request: Request | undefined): void {
    const { reason, message, cause } = refusal;
    request?.trace?.refused(refusal);
    this.counters.refusal(reason);
    if (reason === 'client_gone') return;
    const level = status >= 500 ? 'error' : reason === 'not_ours' ? 'info' : 'warn';
    this.#throttled.write(level, reason, message, () => {
      const details = this.#describe(client, request);
      this.counters.remember({ at: Date.now(), status, reason, cause: message, path: details.path });
      return { status, ...details, ...(cause instanceof Error && { stack: cause.stack }) };
    });
  }

  /** Records a copy whose size or CRC is not the one in its id. `outcome` says what was done about it. */
  damaged(where: 'local' | 'peer', { fault, why }: Damage, outcome: string, id: FileId): void {
    this.counters.damaged(where, fault);
    this.#throttled.write('warn', `wrong_${fault}`, `${why}; ${outcome}`, () => ({ path: `/${id.text}` }));
  }

  finished(completed: CompletedRequest): void {
    const { client, request, reply, bytesSent, error } = completed;
    const milliseconds = request ? completed.endedAt - request.receivedAt : 0;
    // `source` is this value's name in metrics and in the access log.
    const source = reply.servedFrom ?? 'none';
    this.counters.request(reply.group ?? 'none', source, reply.status, bytesSent, milliseconds / 1000);
    if (error) this.#cutShort(completed);

    this.#access?.file.write(
      this.#access.format({
        client: this.#addressOf(client.address, request?.headers['x-forwarded-for']),
        method: request?.method,
        url: request?.target,
        httpVersion: request?.httpVersion,
        status: reply.status,
        bytes: bytesSent,
        milliseconds,
        source,
        complete: !error,
        referer: request?.headers.referer,
        userAgent: request?.headers['user-agent'],
      }),
    );
  }

  async close(): Promise<void> {
    this.#throttled.close();
    await this.#access?.file.close();
  }

  #cutShort({ client, request, bytesSent, error }: CompletedRequest): void {
    // Visitors leave all the time, and there is nothing to do about it.
    if (error instanceof ClientGone && !error.stalled) return;
    const [level, reason] =
      error instanceof ClientGone ? (['info', 'send_timeout'] as const) : (['error', 'cut_short'] as const);
    this.#throttled.write(level, reason, messageOf(error), () => ({
      ...this.#describe(client, request),
      bytesSent,
    }));
  }

  #describe(
    client: Client,
    request: Request | undefined,
  ): { client: string; method?: string; path?: string } {
    return {
      client: this.#addressOf(client.address, request?.headers['x-forwarded-for']),
      method: request?.method,
      path: request && maskedUrl(request.target.split('?', 1)[0]!),
    };
  }
}
