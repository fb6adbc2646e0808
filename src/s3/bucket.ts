import { Readable } from 'node:stream';
import { Pool } from 'undici';
import { KEEP_ALIVE_MS } from '../cluster/fetch/http-client.js';
import type { BucketAddress, S3Rules } from '../config/opt-in/s3.js';
import type { Credentials } from '../config/s3-credentials.js';
import { lookup } from '../fastdfs/client/lookup.js';
import { Refusal } from '../http/refusal.js';
import { Semaphore } from '../util/semaphore.js';
import { whyNotAKey } from '../util/object-key.js';
import type { CredentialSource } from './credentials.js';
import { failureOfResponse, failureOfConnection, S3Failure } from './failure.js';
import type { Payload } from './payload.js';
import { pauseAfter } from './retry.js';
import { type Headers, signedHeaders, uriEncode } from './sign.js';
import { fieldOf, readXml } from './xml.js';

/** AWS says that joining parts can take several minutes. */
const SLOW_WORK_MS = 15 * 60_000;

/** A request about one object. No request is about the bucket itself, so no bucket can be listed. */
export interface S3Request {
  readonly method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'DELETE';
  /** Without the prefix. */
  readonly key: string;
  readonly query?: Readonly<Record<string, string>>;
  readonly headers?: Headers;
  readonly payload?: Payload;
  readonly signal?: AbortSignal;
  /** S3 has to copy or join bytes before it can answer. */
  readonly isSlow?: boolean;
  /**
   * Exempts a request that continues or undoes an upload from `edge.s3.max_requests`. Refusing it would waste the
   * upload or leave bytes behind, and waiting could deadlock with the read that feeds the upload.
   */
  readonly skipsQueue?: boolean;
}

export interface S3Response {
  readonly status: number;
  readonly headers: Headers;
  /**
   * It holds a connection, and counts towards `edge.s3.max_requests`, until it is read or destroyed, or the
   * call's signal aborts.
   */
  readonly body: Readable;
}

/** A first-come queue with the wait that S3's settings allow. */
export function semaphoreFor(maxActive: number, { timeoutMs }: S3Rules, setting: string): Semaphore {
  return new Semaphore(
    { maxActive, maxWaiting: 4096, maxWaitMs: timeoutMs },
    (why) => new Refusal('overloaded', `${why} for S3 (${setting})`, { 'Retry-After': '1' }),
  );
}

/** Signs, sends and retries requests. It follows no redirect. */
export class Bucket {
  #pool: Pool | undefined;

  constructor(
    readonly rules: S3Rules & BucketAddress,
    private readonly semaphore: Semaphore,
    private readonly credentials: CredentialSource,
  ) {}

  /** Gives a 2xx answer with its body unread. @throws Refusal, or the signal's reason */
  open(call: S3Request): Promise<S3Response> {
    return this.#retrying(call, (keys) => this.#exchange(call, keys));
  }

  /** Reads the whole answer, which must hold `field` if one is named: a failure can come inside a 200. */
  run(call: S3Request, field?: string): Promise<{ headers: Headers; value: string }> {
    return this.#retrying(call, async (keys) => {
      const response = await this.#exchange(call, keys);
      const xml = await readXml(response.body, call.isSlow ? SLOW_WORK_MS : this.rules.timeoutMs);
      if (xml.includes('<Error>')) throw failureOfResponse(this.rules, keys, call.method, response, xml);
      const value = field === undefined ? '' : fieldOf(xml, field);
      if (value === undefined) throw new S3Failure('s3_failed', `S3's answer has no ${field}`, true);
      return { headers: response.headers, value };
    });
  }

  /** `/BUCKET/KEY`, encoded. @throws Refusal */
  pathOf(key: string): string {
    return `/${this.rules.bucket}${this.#keyPath(key)}`;
  }

  /** Lets connections go as their requests end. An upload that outlives a reload gets new ones, which idle out. */
  close(): void {
    void this.#pool?.close();
    this.#pool = undefined;
  }

  #keyPath(key: string): string {
    const whole = this.rules.prefix + key;
    const why = whyNotAKey(whole);
    if (why) throw new Refusal('bad_id', `the S3 key, with its prefix, ${why}`);
    return `/${whole.split('/').map(uriEncode).join('/')}`;
  }

  async #retrying<T>({ signal }: S3Request, attempt: (keys: Credentials) => Promise<T>): Promise<T> {
    for (let failures = 0; ; failures++) {
      try {
        return await this.#withFreshKeys(attempt);
      } catch (error) {
        signal?.throwIfAborted();
        const failure = error instanceof Refusal ? error : failureOfConnection(this.rules, error);
        if (!(failure instanceof S3Failure && failure.isRetryable) || failures >= this.rules.retries)
          throw failure;
      }
      await pauseAfter(failures, signal);
    }
  }

  /** Keys that S3 refuses may have been renewed since the file was last read. */
  async #withFreshKeys<T>(attempt: (keys: Credentials) => Promise<T>): Promise<T> {
    const keys = this.credentials.current();
    try {
      return await attempt(keys);
    } catch (error) {
      const isRefused = error instanceof S3Failure && [400, 401, 403].includes(error.s3Status ?? 0);
      if (!isRefused) throw error;
      if (this.credentials.hasOtherThan(keys)) return attempt(this.credentials.current());
      const { problem } = this.credentials;
      if (problem)
        error.message += `; older keys were sent, as edge.s3.credentials_file is unusable: ${problem}`;
      throw error;
    }
  }

  async #exchange(call: S3Request, keys: Credentials): Promise<S3Response> {
    const path = this.rules.isPathStyle ? this.pathOf(call.key) : this.#keyPath(call.key);
    const query = Object.entries(call.query ?? {}).map(([name, value]) => `${name}=${uriEncode(value)}`);
    const target = query.length > 0 ? `${path}?${query.join('&')}` : path;

    const semaphore = call.skipsQueue ? undefined : this.semaphore;
    await semaphore?.acquire(call.signal);
    const response = await this.#send(call, target, keys).catch((error: unknown) => {
      semaphore?.release();
      throw error;
    });
    response.body.on('error', () => {}); // It may break before anyone reads it.
    if (response.body.closed) semaphore?.release();
    else response.body.once('close', () => semaphore?.release());

    if (response.status < 300) return response;
    // If the error's body breaks off, the request is retried like any whose response was lost.
    const xml = await readXml(response.body, this.rules.timeoutMs);
    throw failureOfResponse(this.rules, keys, call.method, response, xml);
  }

  async #send(
    { method, headers, payload, signal, isSlow }: S3Request,
    target: string,
    keys: Credentials,
  ): Promise<S3Response> {
    const { origin, ca, timeoutMs } = this.rules;
    this.#pool ??= new Pool(origin, {
      connect: { timeout: timeoutMs, ca, lookup },
      keepAliveTimeout: KEEP_ALIVE_MS,
    });
    const response = await this.#pool.request({
      method,
      path: target,
      headers: signedHeaders(this.rules, keys, method, target, { ...headers, ...payload?.headers }),
      // As a stream, so that the timeout is for making no progress, and not for a slow link.
      body: payload && Readable.from(payload.blocks),
      signal,
      headersTimeout: isSlow ? SLOW_WORK_MS : timeoutMs,
      bodyTimeout: 0, // Each reader of a body keeps its own time.
      reset: false, // Or undici drops the connection after a HEAD.
    });
    const fields = Object.entries(response.headers).map(([name, value]) => [name, String(value)] as const);
    return { status: response.statusCode, headers: Object.fromEntries(fields), body: response.body };
  }
}
