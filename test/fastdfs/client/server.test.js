import { execFile } from 'node:child_process';
import dns from 'node:dns/promises';
import { once } from 'node:events';
import os from 'node:os';
import { promisify } from 'node:util';
import t from 'tap';
import { EMPTY_REPLY, RemoteServer } from '../../../dist/fastdfs/client/server.js';
import { packet, startFakeServer } from '../../support/fake-fastdfs.js';

const OPTIONS = {
  connectTimeoutMs: 5000,
  networkTimeoutMs: 5000,
  maxConnections: 2,
  maxWaiting: 8,
  maxIdleMs: 5000,
};
const PING = { command: 'ping' };
const hasIPv6 = Object.values(os.networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

async function setUp(t, { answer = () => packet(0), host, hosts, ...options } = {}) {
  const fake = await startFakeServer(answer, { host });
  const server = new RemoteServer(
    'storage',
    { hosts: hosts ?? [fake.host], port: fake.port },
    { ...OPTIONS, ...options },
  );
  t.teardown(() => {
    server.close();
    return fake.stop();
  });
  const ping = () => server.call(PING, EMPTY_REPLY);
  return { fake, server, ping, pings: (count) => Promise.allSettled(Array.from({ length: count }, ping)) };
}

t.test('connections and the queue for them are bounded', async (t) => {
  const { fake, pings } = await setUp(t);
  const codes = (await pings(12)).map(({ reason }) => reason?.code);
  t.strictSame(codes, [...Array(10).fill(undefined), 'BUSY', 'BUSY']);
  t.equal(fake.connections, 2);
});

t.test('so is the time in the queue', async (t) => {
  const answer = () => packet(0, '', 1);
  const { server, ping } = await setUp(t, { answer, maxConnections: 1, networkTimeoutMs: 500 });
  await server.stream({ command: 'download' }, { skip: 0, length: 1 });
  await t.rejects(ping(), { code: 'BUSY', message: /ping: it waited \d+ ms in the queue/ });
});

t.test('failed connections do not use up the pool', async (t) => {
  const { fake, ping, pings } = await setUp(t);
  await fake.stop();
  t.has(
    await pings(6),
    Array(6).fill({ reason: { code: 'CONNECT_FAILED', cause: { code: 'ECONNREFUSED' } } }),
  );
  await fake.start();
  await t.resolves(ping());
});

t.test('an idle connection expires', async (t) => {
  const { fake, ping } = await setUp(t, { maxIdleMs: 50 });
  await ping();
  await once([...fake.sockets][0], 'close');
  await ping();
  t.equal(fake.connections, 2);
});

t.test('an idle connection does not keep the process alive', async (t) => {
  const { fake } = await setUp(t);
  const script = `
    import { StorageClient } from '${new URL('../../../dist/fastdfs/client/storage.js', import.meta.url)}';
    const client = new StorageClient({ connectTimeoutMs: 60000, networkTimeoutMs: 60000 });
    for (const _ of [1, 2]) await client.ping(${JSON.stringify(fake.endpoint)});`;
  await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], {
    env: {},
    timeout: 20_000,
  });
  t.equal(fake.requests.length, 2, 'it exits, and not while it awaits a reply');
});

t.test('a request on a dead pooled connection is sent again, once', async (t) => {
  let dead = new Set();
  const answer = (_, socket) => (dead.has(socket) ? void socket.resetAndDestroy() : packet(0));
  const { fake, ping, pings } = await setUp(t, { answer });
  await pings(2);
  dead = new Set(fake.sockets);
  await t.resolves(ping());
  t.equal(fake.requests.length, 4, 'the other dead one was not tried');

  dead = { has: () => true };
  await t.rejects(ping(), { code: 'CLOSED' });
  t.equal(fake.requests.length, 6);
  await t.rejects(ping(), { code: 'CLOSED' });
  t.equal(fake.requests.length, 7, 'a new connection gets no second chance');
});

t.test('a connection is reused only when it is in a known state', async (t) => {
  for (const [name, reply, connections] of [
    ['success', packet(0), 1],
    ['not found', packet(2), 1],
    ['another error', packet(5), 2],
    ['not found, with a body', packet(2, '', 4), 2],
    ['bytes after the reply', Buffer.concat([packet(0), packet(0)]), 2],
  ]) {
    const { fake, pings } = await setUp(t, { answer: () => reply, maxConnections: 1 });
    await pings(2);
    t.equal(fake.connections, connections, name);
  }
});

t.test('a reply may come a byte at a time, but within one timeout', async (t) => {
  const drip = (intervalMs) => (_, socket) => {
    const bytes = [...packet(0)];
    const timer = setInterval(() => socket.write(Buffer.from(bytes.splice(0, 1))), intervalMs);
    socket.setNoDelay().on('close', () => clearInterval(timer));
  };
  await t.resolves((await setUp(t, { answer: drip(2) })).ping());
  await t.rejects((await setUp(t, { answer: drip(50), networkTimeoutMs: 200 })).ping(), { code: 'TIMEOUT' });
});

t.test('the address that worked is tried first', async (t) => {
  const { fake, ping } = await setUp(t, { answer: () => packet(5), hosts: ['127.0.0.2', '127.0.0.1'] });
  await t.rejects(ping(), { code: 'REFUSED' }, 'the second address answers');
  const other = await startFakeServer(() => packet(0), { host: '127.0.0.2', port: fake.port });
  t.teardown(other.stop);
  await t.rejects(ping(), { code: 'REFUSED' }, 'and again on a new connection');
  await fake.stop();
  await t.resolves(ping(), 'until it fails');
});

t.test('IPv6', { skip: !hasIPv6 && 'there is no ::1' }, async (t) => {
  const { fake, ping } = await setUp(t, { host: '::1' });
  await t.resolves(ping());
  await fake.stop();
  await t.rejects(ping(), { message: `storage [::1]:${fake.port}, ping` });
});

t.test('host names', async (t) => {
  await t.resolves((await setUp(t, { hosts: ['localhost'] })).ping());

  const notFound = Object.assign(new Error('no such name'), { code: 'ENOTFOUND' });
  t.capture(dns, 'lookup', (name) =>
    name === 'gone.invalid' ? Promise.reject(notFound) : new Promise(() => {}),
  );
  const ping = async (...hosts) => (await setUp(t, { hosts, connectTimeoutMs: 300 })).ping();
  await t.rejects(ping('gone.invalid'), { code: 'CONNECT_FAILED', message: /ENOTFOUND/ });
  await t.rejects(ping('stuck.invalid'), { code: 'CONNECT_TIMEOUT' });
  await t.resolves(ping('stuck.invalid', '127.0.0.1'), 'each address has its own timeout');
});
