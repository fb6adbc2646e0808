// The interface between HTTP and a client's socket. `NativeSocket`, `NodeSocket` and `TlsSocket` implement it.
import type { Listener } from './listener.js';

export interface SocketOwner {
  /** The first `length` bytes of `buffer`, which is reused as soon as the call returns. */
  onData(buffer: Buffer, length: number): void;
  /** The client will send no more. It may still be reading. */
  onEnd(): void;
  /** The socket is no longer full. */
  onRoom(): void;
  /** Called once, whoever closed it. It may come from within any of the socket's methods. */
  onClose(): void;
}

/** A file that can be given to `sendfile`. */
export interface SendableFile {
  /** Gives the bytes sent, or a negative errno. */
  sendTo(socketFd: number, position: number, length: number): number;
}

/** No method waits or throws, and all do nothing once the socket has closed. */
export interface Socket {
  /** The client's address, or `unix`. */
  readonly address: string | undefined;
  /** Set if it speaks TLS. */
  readonly isSecure?: boolean;
  readonly isClosed: boolean;
  /** Whether the send buffer is full. Until `onRoom`, nothing may be written, and a close may lose written bytes. */
  readonly isFull: boolean;
  /** Begins reading. */
  start(owner: SocketOwner): void;
  pause(): void;
  resume(): void;
  /**
   * Writes what it can of the first `length` bytes, and gives how many that was. The buffer may be reused at once.
   * `more` promises that another write, or the close, follows with no wait.
   */
  write(buffer: Buffer, length: number, more: boolean): number;
  /** Like `write` for a head and then `length` bytes of `body` from `start`, without joining them. Native sockets have it. */
  writePair?(
    head: Buffer,
    headBytes: number,
    body: Buffer,
    start: number,
    length: number,
    more: boolean,
  ): number;
  /**
   * Absent where there is no `sendfile`. It gives -1 if the call failed, or if the file ends before `position`.
   * `isLast` promises that the close follows these bytes.
   */
  sendFile?(file: SendableFile, position: number, length: number, isLast?: boolean): number;
  /** How many written bytes the client has not yet taken from the kernel, where that can be known. */
  unsentBytes(): number | undefined;
  /** Closes our sending side. */
  end(): void;
  close(): void;
  /** Closes, and has the kernel drop what it has not yet sent. */
  reset(): void;
}

export interface AcceptHandler {
  /** `fd` is the number of its descriptor, or one near it, which tells how many are in use. */
  onSocket(socket: Socket, fd: number): void;
  onAcceptError(error: Error): void;
  /** Runs `read`, which reads many sockets, and then answers the requests that came. Returns what `read` returned. */
  answerAfter<T>(read: () => T): T;
}

/** Accepts connections as one kind of socket. */
export interface Acceptor {
  /** Takes over the listener. */
  listen(listener: Listener): Promise<void>;
  /** Closes this process's hold on the listeners. The sockets that were accepted go on. */
  stopListening(): void;
  /** Called once every socket has closed. */
  close(): void;
}
