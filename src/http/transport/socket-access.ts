// The only file that touches Node's private socket handle. It tests itself once, and falls back
// to the public calls if this version of Node behaves differently.
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import net from 'node:net';

/** Receives the first `length` bytes of `buffer`, which is reused as soon as the call returns. */
export type OnBytes = (length: number, buffer: Buffer) => void;

export interface OpenedSocket {
  readonly socket: net.Socket;
  /** For writing without Node's stream machinery. Valid until the socket is destroyed. */
  readonly fd: number | undefined;
}

/** Starts reading a socket that was accepted with `pauseOnConnect`. */
export type SocketOpener = (accepted: net.Socket, onBytes: OnBytes) => OpenedSocket;

export const openPublicly: SocketOpener = (socket, onBytes) => {
  socket.on('data', (chunk: Buffer) => onBytes(chunk.length, chunk)).resume();
  return { socket, fd: undefined };
};

const readBuffer = Buffer.allocUnsafeSlow(64 * 1024);

/** `onread` saves an allocation and a stream event per request, but only a new socket can be given it. */
const openDirectly: SocketOpener = (accepted, onBytes) => {
  const owner = accepted as unknown as { _handle: { fd: number } | null };
  const handle = owner._handle;
  if (!handle || !(handle.fd >= 0)) return openPublicly(accepted, onBytes);
  owner._handle = null;
  accepted.destroy();
  const options = { handle, allowHalfOpen: true, onread: { buffer: readBuffer, callback: onBytes } };
  return { socket: new net.Socket(options), fd: handle.fd };
};

let chosen: Promise<SocketOpener> | undefined;

export function fastestOpener(): Promise<SocketOpener> {
  chosen ??= echoesThrough(openDirectly).then(
    (works) => (works ? openDirectly : openPublicly),
    () => openPublicly,
  );
  return chosen;
}

async function echoesThrough(open: SocketOpener): Promise<boolean> {
  const signal = AbortSignal.timeout(2000);
  const server = net.createServer({ pauseOnConnect: true });
  const sockets: net.Socket[] = [];
  try {
    await once(server.listen({ host: '127.0.0.1', port: 0, exclusive: true }), 'listening', { signal });
    const client = net.connect((server.address() as net.AddressInfo).port, '127.0.0.1');
    sockets.push(client.on('error', () => {}));
    const [accepted] = (await once(server, 'connection', { signal })) as [net.Socket];
    const { socket, fd } = open(accepted, (length, buffer) =>
      socket.emit('probe', buffer.toString('latin1', 0, length)),
    );
    sockets.push(socket.on('error', () => {}));
    client.write('?');
    const [heard] = (await once(socket, 'probe', { signal })) as [string];
    if (heard !== '?' || fd === undefined) return false;
    writeSync(fd, '!');
    return String(await once(client, 'data', { signal })) === '!';
  } finally {
    for (const socket of sockets) socket.destroy();
    server.close();
  }
}
