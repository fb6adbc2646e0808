import { buildConnector, Pool, type Dispatcher } from 'undici';
import type { ClusterRules } from '../../config/config.js';
import { lookup } from '../../fastdfs/client/lookup.js';
import {
  certificateName,
  KEEP_ALIVE_MS,
  type HttpClient,
  type RequestControl,
  type ResponseHandler,
} from './http-client.js';

const ABORTED = new Error('the request was aborted');

/** Fetches with undici's `dispatch`, which makes no stream and no promise. */
export function createPeerClient(rules: ClusterRules): HttpClient {
  const connect = buildConnector({ timeout: rules.connectTimeoutMs, ca: rules.peerCa, lookup });
  /** Only members are dialled, so this is as small as the cluster. */
  const pools = new Map<string, Pool>();

  function openPool(origin: string): Pool {
    const servername = certificateName(origin, rules);
    const pool = new Pool(origin, {
      connect: (options, callback) => connect({ ...options, servername }, callback),
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: KEEP_ALIVE_MS,
    });
    pools.set(origin, pool);
    return pool;
  }

  return {
    send({ origin, method, target, headers }, handler) {
      // undici reconnects whenever the server name changes, and would take that from each visitor's Host.
      // It also drops the connection after a HEAD, unless told not to reset it.
      const options = { method, path: target, headers, servername: 'peer', reset: false };
      const dispatch = new Dispatch(handler);
      (pools.get(origin) ?? openPool(origin)).dispatch(options, dispatch);
      return dispatch;
    },
    close: () => pools.forEach((pool) => void pool.destroy()),
  };
}

/**
 * Uses undici's older handler methods.
 * The newer ones parse every header, which adds a twentieth to the cost of a fetch.
 */
class Dispatch implements Dispatcher.DispatchHandler, RequestControl {
  /** undici provides `abort` once it has a connection, and `resume` once it has a head. */
  #abort: ((reason: Error) => void) | undefined;
  #resume: (() => void) | undefined;
  #isAborted = false;

  constructor(private readonly handler: ResponseHandler) {}

  resume(): void {
    this.#resume?.();
  }

  abort(): void {
    this.#isAborted = true;
    this.#abort?.(ABORTED);
  }

  onConnect(abort: (reason: Error) => void): void {
    this.#abort = abort;
    if (this.#isAborted) abort(ABORTED);
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    this.#resume = resume;
    if (status >= 200) this.handler.onHead(status, (name) => headerIn(raw, name));
    return true;
  }

  onData(chunk: Buffer): boolean {
    return this.handler.onData(chunk);
  }

  onComplete(): void {
    this.handler.onEnd();
  }

  onError(error: Error): void {
    this.handler.onError(error);
  }
}

/** `raw` has each name followed by its value. */
function headerIn(raw: readonly Buffer[], name: string): string {
  let value = '';
  for (let index = 0; index < raw.length; index += 2) {
    const bytes = raw[index]!;
    let at = bytes.length === name.length ? 0 : -1;
    // Setting this bit makes a letter lower-case, and leaves a dash as it is.
    while (at >= 0 && at < name.length) at = (bytes[at]! | 0x20) === name.charCodeAt(at) ? at + 1 : -1;
    if (at >= 0) value += (value && ', ') + raw[index + 1]!.toString('latin1');
  }
  return value;
}
