import { Failure, failureOf } from './failure.js';
import type { Session } from './session.js';

/** The pauses before each further try, after which a file is shown as failed. */
const RETRY_SECONDS = [1, 2, 5, 10];
/** 0 stands for a broken connection. */
const RETRYABLE_STATUSES = [0, 408, 429, 502, 503, 504];
/** A request whose body has not moved for this long is taken for broken. */
const STALL_MS = 60_000;

export interface CallOptions {
  readonly signal?: AbortSignal;
  /** With this, an abort only stops further tries. A request that was already sent still gives its answer. */
  readonly awaitsAnswer?: boolean;
  /** Called with the share of the body that has been sent. */
  readonly onProgress?: (share: number) => void;
  readonly onRetry?: (problem: string) => void;
}

export function pause(seconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    setTimeout(resolve, seconds * 1000);
    signal?.addEventListener('abort', () => resolve());
  });
}

/** By XMLHttpRequest, since `fetch` does not tell how much has been sent. */
function send(
  method: string,
  url: string,
  token: string,
  body: object | undefined,
  options: CallOptions,
): Promise<XMLHttpRequest> {
  const request = new XMLHttpRequest();
  const abort = (): void => request.abort();
  let stall: number | undefined;
  request.open(method, url);
  request.responseType = 'json';
  request.setRequestHeader('Authorization', `Bearer ${token}`);
  request.upload.onloadstart = request.upload.onprogress = ({ loaded, total }) => {
    clearTimeout(stall);
    stall = setTimeout(abort, STALL_MS);
    options.onProgress?.(total && loaded / total);
  };
  // Merging a large file takes as long as it takes.
  request.upload.onloadend = () => clearTimeout(stall);
  if (!options.awaitsAnswer) options.signal?.addEventListener('abort', abort);

  const isJson = body !== undefined && !(body instanceof FormData);
  if (isJson) request.setRequestHeader('Content-Type', 'application/json');
  request.send(isJson ? JSON.stringify(body) : body);
  return new Promise((resolve) => {
    request.onloadend = () => {
      options.signal?.removeEventListener('abort', abort);
      resolve(request);
    };
  });
}

export class ApiClient {
  constructor(private readonly session: Session) {}

  /** Every call of this page is safe to repeat. @throws Failure, or the signal's reason */
  async call<Answer>(method: string, url: string, body?: object, options: CallOptions = {}): Promise<Answer> {
    const waits = [...RETRY_SECONDS];
    for (;;) {
      options.signal?.throwIfAborted();
      const { token } = this.session;
      if (!token) throw new Failure('noToken');
      const request = await send(method, url, token, body, options);
      // A proxy's login page is a 200 too, but it is not JSON.
      const isAnswer = request.status >= 200 && request.status < 300 && request.response !== null;
      if (!(isAnswer && options.awaitsAnswer)) options.signal?.throwIfAborted();
      if (isAnswer || request.status === 204) return request.response as Answer;

      if (request.status === 401) {
        if (this.session.token === token) this.session.refused();
        continue;
      }
      const failure = failureOf(request);
      if (!RETRYABLE_STATUSES.includes(request.status) || waits.length === 0) throw failure;
      options.onProgress?.(0);
      options.onRetry?.(failure.message);
      await pause(waits.shift()!, options.signal);
    }
  }
}
