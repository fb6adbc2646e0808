import { createHash } from 'node:crypto';
import http from 'node:http';
import https from 'node:https';
import { urlToHttpOptions } from 'node:url';
import { codeOf, messageOf } from '../util/errors.js';

export interface ResponseSummary {
  readonly status: number;
  /** Values have one character per byte. Of a repeated header, the first is kept. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly size: number;
  readonly sha256: string;
  /** The first bytes of the body, by which a stock page is recognised. */
  readonly start: string;
}

export interface RequestFailure {
  readonly failure: string;
}

export interface ClientOptions {
  /** By lower-case name. They outrank the referer from the log. */
  readonly headers: Readonly<Record<string, string>>;
  readonly timeoutMs: number;
  readonly insecure: boolean;
}

const START_BYTES = 256;

/**
 * The client for one of the two servers. The address is fixed here and a target only ever becomes `path`, so no line of a log can
 * send a request elsewhere. It uses node:http, which sends a target's bytes as they are, and follows no redirect.
 */
export class HttpClient {
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;

  constructor(
    readonly url: URL,
    private readonly options: ClientOptions,
  ) {
    this.#transport = url.protocol === 'https:' ? https : http;
    this.#agent = new this.#transport.Agent({ keepAlive: true, rejectUnauthorized: !options.insecure });
  }

  async get(target: string, referer: string | undefined): Promise<ResponseSummary | RequestFailure> {
    try {
      return await this.#digest(await this.#send(target, referer));
    } catch (error) {
      const isCut = codeOf(error) === 'ECONNRESET' && messageOf(error) === 'aborted';
      const hint = /CERT|LEAF/.test(codeOf(error) ?? '') ? '; -k accepts any certificate' : '';
      return { failure: isCut ? 'the body was cut short' : messageOf(error).trim() + hint };
    }
  }

  close(): void {
    this.#agent.destroy();
  }

  #send(target: string, referer: string | undefined): Promise<http.IncomingMessage> {
    const { headers, timeoutMs } = this.options;
    const { hostname, port } = urlToHttpOptions(this.url);
    return new Promise((resolve, reject) => {
      let response: http.IncomingMessage | undefined;
      const request = this.#transport.get({
        agent: this.#agent,
        hostname,
        port,
        path: this.url.pathname.replace(/\/$/, '') + target,
        headers: { 'user-agent': 'fdfs-edge-compare', ...(referer && { referer }), ...headers },
        timeout: timeoutMs,
      });
      request.on('response', (received) => resolve((response = received)));
      request.on('timeout', () =>
        (response ?? request).destroy(new Error(`silent for ${timeoutMs / 1000} s`)),
      );
      request.on('error', (error) => {
        // A server may close an idle connection just as it is used again. Each retry discards one idle
        // connection, so the retries end.
        if (!response && request.reusedSocket && codeOf(error) === 'ECONNRESET')
          resolve(this.#send(target, referer));
        else reject(error);
      });
    });
  }

  async #digest(response: http.IncomingMessage): Promise<ResponseSummary> {
    const { timeoutMs } = this.options;
    // Stored files have a Content-Length. A response without one may be an event stream that never ends.
    const deadline = response.headers['content-length'] ? Infinity : performance.now() + timeoutMs;
    const hash = createHash('sha256');
    let [size, start] = [0, ''];
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if (performance.now() > deadline) throw new Error(`the body did not end in ${timeoutMs / 1000} s`);
      if (size < START_BYTES) start += chunk.toString('latin1', 0, START_BYTES - size);
      hash.update(chunk);
      size += chunk.length;
    }
    const headers = Object.entries(response.headersDistinct).map(([name, all]) => [name, all![0]] as const);
    return {
      status: response.statusCode!,
      headers: Object.fromEntries(headers),
      size,
      sha256: hash.digest('hex'),
      start,
    };
  }
}
