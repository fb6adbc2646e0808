export type FastDfsErrorCode =
  | 'CONNECT_FAILED'
  | 'CONNECT_TIMEOUT'
  /** The server went silent while it owed a reply. */
  | 'TIMEOUT'
  /** The connection ended before the reply did. */
  | 'CLOSED'
  | 'BAD_REPLY'
  /** The server has no such file or group. */
  | 'NOT_FOUND'
  /** A file was not found, but a server that may have it could not be asked. The message names no address. */
  | 'UNSURE'
  /** The server answered with any other error status. */
  | 'REFUSED'
  /** Our own connections to the server are all in use. This says nothing of its health. */
  | 'BUSY'
  /** The caller's signal fired, or the client was closed. */
  | 'ABORTED';

export class FastDfsError extends Error {
  override readonly name = 'FastDfsError';
  readonly code: FastDfsErrorCode;
  /** The errno that the server answered with, for NOT_FOUND and REFUSED. */
  readonly status?: number;

  constructor(code: FastDfsErrorCode, message: string, options?: ErrorOptions & { status?: number }) {
    super(message, options);
    this.code = code;
    this.status = options?.status;
  }
}

export function hasCode(error: unknown, ...codes: FastDfsErrorCode[]): error is FastDfsError {
  return error instanceof FastDfsError && codes.includes(error.code);
}

export function badReply(detail: string): FastDfsError {
  return new FastDfsError('BAD_REPLY', detail);
}

export function aborted(signal: AbortSignal): FastDfsError {
  return new FastDfsError('ABORTED', 'the caller gave up', { cause: signal.reason });
}
