import { randomInt } from 'node:crypto';
import dgram from 'node:dgram';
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

/**
 * A port that stays free until the caller uses it. It is below the range that the kernel gives out for port 0, and
 * a UDP socket of the same number reserves it against the test files that run beside this one.
 */
export async function freePort(host = '127.0.0.1') {
  for (let tries = 1; ; tries++) {
    const port = randomInt(24_000, 32_768);
    const reservation = dgram.createSocket('udp4').bind(port, '127.0.0.1').unref();
    try {
      await once(reservation, 'listening');
      const server = net.createServer().listen(port, host);
      await once(server, 'listening');
      await once(server.close(), 'close');
      return port;
    } catch (error) {
      reservation.close();
      if (error.code !== 'EADDRINUSE' || tries === 100) throw error;
    }
  }
}
