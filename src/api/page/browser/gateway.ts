import type { Session } from './session.js';

/** The pauses before each further try, after which a file is shown as failed. */
const RETRY_SECONDS = [1, 2, 5, 10];
/** 0 stands for a broken connection. */
const PASSING_STATUSES = [0, 408, 429, 502, 503, 504];
/** A request whose body has not moved for this long is taken for broken. */
const STALL_MS = 60_000;

export interface Watcher {
  readonly signal?: AbortSignal;
  /** Called with the share of the body that has been sent. */
  readonly onProgress?: (share: number) => void;
  readonly onRetry?: (problem: string) => void;
}

/** Thrown when there is no good token. The work can go on once there is. */
export class TokenNeeded extends Error {}

function problemIn({ status, response }: XMLHttpRequest): string {
  const message = (response as { error?: { message?: unknown } } | null)?.error?.message;
  if (typeof message === 'string') return message;
  if (status === 413) return 'a proxy before the server refuses a request of this size';
  return status === 0 ? 'the server cannot be reached' : `the server answered ${status}`;
}

function pause(seconds: number, signal?: AbortSignal): Promise<void> {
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
  watcher: Watcher,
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
    watcher.onProgress?.(total && loaded / total);
  };
  // Merging a large file takes as long as it takes.
  request.upload.onloadend = () => clearTimeout(stall);
  watcher.signal?.addEventListener('abort', abort);

  const isJson = body !== undefined && !(body instanceof FormData);
  if (isJson) request.setRequestHeader('Content-Type', 'application/json');
  request.send(isJson ? JSON.stringify(body) : body);
  return new Promise((resolve) => {
    request.onloadend = () => {
      watcher.signal?.removeEventListener('abort', abort);
      resolve(request);
    };
  });
}

export class Gateway {
  constructor(private readonly session: Session) {}

  /** A GET, or a POST if there is a body. Every call of this page is safe to repeat. */
  async call<Answer>(url: string, body?: object, watcher: Watcher = {}): Promise<Answer> {
    const waits = [...RETRY_SECONDS];
    for (;;) {
      watcher.signal?.throwIfAborted();
      const { token } = this.session;
      if (!token) throw new TokenNeeded();
      const request = await send(body ? 'POST' : 'GET', url, token, body, watcher);
      watcher.signal?.throwIfAborted();
      if (request.status >= 200 && request.status < 300 && request.response)
        return request.response as Answer;

      const problem = problemIn(request);
      if (request.status === 401) {
        if (this.session.token === token) this.session.end(`The server refuses the token: ${problem}.`);
        continue;
      }
      if (!PASSING_STATUSES.includes(request.status) || waits.length === 0) throw new Error(problem);
      watcher.onProgress?.(0);
      watcher.onRetry?.(problem);
      await pause(waits.shift()!, watcher.signal);
    }
  }
}
