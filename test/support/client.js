import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `probe` gives something truthy. The limit is patience, and not a measure of speed. */
export async function eventually(probe, describe = () => String(probe), limitMs = 45_000) {
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(20)) {
    const result = await probe();
    if (result) return result;
  }
  throw new Error(`never saw ${describe()}`);
}

/** Reads a response to its end. `complete` is false if it was cut short. */
export async function collect(response) {
  const chunks = [];
  response.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
  if (!response.closed) await new Promise((resolve) => response.on('close', resolve).resume());
  const { statusCode: status, headers, complete } = response;
  return { status, headers, complete, body: Buffer.concat(chunks) };
}

export function clientFor(url) {
  const { hostname, port } = new URL(url);
  const address = url.startsWith('unix:')
    ? { path: url.slice('unix:'.length) }
    : { host: hostname.replace(/[[\]]/g, ''), port: Number(port) };

  /** Resolves at the head, with the body unread. */
  const open = async (target, headers, method = 'GET') => {
    const path = target.startsWith('/') ? target : `/${target}`;
    const request = http
      .request({ ...address, socketPath: address.path, path, method, headers, agent: false })
      .end();
    const [response] = await once(request, 'response');
    request.on('error', () => {});
    return response.on('error', () => {});
  };
  const send = async (method, target, headers) => collect(await open(target, headers, method));
  return {
    url,
    ...address,
    open,
    send,
    get: (target, headers) => send('GET', target, headers),
    head: (target, headers) => send('HEAD', target, headers),
    connect: () => rawConnection(address),
    /** Sends each piece as its own packet, and gives all that arrives until the server closes. */
    async raw(...pieces) {
      const connection = rawConnection(address);
      for (const piece of pieces) {
        connection.socket.write(piece, 'latin1');
        await sleep(1);
      }
      return connection.closed;
    },
  };
}

export function rawConnection(address) {
  const socket = net.connect({ ...address, noDelay: true }).on('error', () => {});
  const connection = { socket, received: '' };
  socket.on('data', (chunk) => (connection.received += chunk.toString('latin1')));
  connection.closed = new Promise((resolve) => socket.on('close', () => resolve(connection.received)));
  return connection;
}

export const headFor = (target, ...headers) =>
  [`GET /${target} HTTP/1.1`, 'Host: edge', ...headers, '', ''].join('\r\n');
export const CLOSE = 'Connection: close';
export const statusesIn = (text) =>
  [...text.matchAll(/HTTP\/1\.1 (\d{3}) /g)].map((match) => Number(match[1]));

/** A port that was free on `host` a moment ago. */
export async function freePort(host = '127.0.0.1') {
  const server = net.createServer().listen(0, host);
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
