import { buildConnector, Pool, type Dispatcher } from 'undici';
import type { ClusterRules } from '../../config/config.js';
import { lookup } from '../../fastdfs/client/lookup.js';
import {
  certificateName,
  KEEP_ALIVE_MS,
  type HttpClient,
  type PeerHeaders,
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

class Dispatch implements Dispatcher.DispatchHandler, RequestControl {
  /** undici gives it only once it has a connection. */
  #controller: Dispatcher.DispatchController | undefined;
  #isAborted = false;

  constructor(private readonly handler: ResponseHandler) {}

  resume(): void {
    this.#controller?.resume();
  }

  abort(): void {
    this.#isAborted = true;
    this.#controller?.abort(ABORTED);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#isAborted) this.abort();
  }

  onResponseStart(_: Dispatcher.DispatchController, status: number, headers: PeerHeaders): void {
    if (status >= 200) this.handler.onHead(status, headers);
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (!this.handler.onData(chunk)) controller.pause();
  }

  onResponseEnd(): void {
    this.handler.onEnd();
  }

  onResponseError(_: Dispatcher.DispatchController, error: Error): void {
    this.handler.onError(error);
  }
}
