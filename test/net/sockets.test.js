import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import os from 'node:os';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { loadNative } from '../../dist/native/native.js';
import { Listener } from '../../dist/net/listener.js';
import { NativeAcceptor } from '../../dist/net/native-acceptor.js';
import { NodeAcceptor } from '../../dist/net/node-acceptor.js';
import { CLOSE, eventually, headFor, rawConnection } from '../support/client.js';
import { NEEDS_PROC, Site } from '../support/site.js';
import { NEEDS_NATIVE, serveTransport, SOCKET_KINDS } from '../support/transport.js';

const { native } = await loadNative(true);
const hasIpv6 = Object.values(os.networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
const LOOPBACK = { host: '127.0.0.1', port: 0 };

/** `connect()` gives both ends of a new connection, and what has happened to ours. */
async function listen(t, createAcceptor, address) {
  const accepted = [];
  const acceptor = createAcceptor({
    onSocket(socket) {
      const end = { socket, received: '', closes: 0 };
      socket.start({
        onData: (buffer, length) => (end.received += buffer.toString('latin1', 0, length)),
        onEnd: () => (end.hasEnded = true),
        onRoom: () => (end.hadRoom = true),
        onClose: () => end.closes++,
      });
      accepted.push(end);
    },
    onAcceptError: t.error,
    answerAfter: (read) => read(),
  });
  const listener = await Listener.bind(address);
  await acceptor.listen(listener);
  t.teardown(() => {
    acceptor.stopListening();
    for (const { socket } of accepted) socket.close();
    acceptor.close();
  });
  return async (host) => {
    const [client, index] = [rawConnection({ ...listener.address, ...(host && { host }) }), accepted.length];
    client.socket.write('hello');
    await eventually(() => accepted[index]?.received === 'hello');
    return { client, server: accepted[index] };
  };
}

for (const [kind, createAcceptor, options] of [
  ['native sockets', (handler) => new NativeAcceptor(native, handler), NEEDS_NATIVE],
  ["Node's sockets", (handler) => new NodeAcceptor(handler), {}],
]) {
  t.test(`${kind} know their peer, over IPv4, IPv6 and a path`, { ...options }, async (t) => {
    const cases = [
      [LOOPBACK, undefined, '127.0.0.1'],
      [{ path: `${new Site(t).dir}/edge.sock` }, undefined, 'unix'],
      hasIpv6 && [{ host: '::1', port: 0 }, undefined, '::1'],
      hasIpv6 && [{ host: '::ffff:127.0.0.1', port: 0 }, '127.0.0.1', '::ffff:127.0.0.1'],
    ];
    for (const [address, host, expected] of cases.filter(Boolean)) {
      const { client, server } = await (await listen(t, createAcceptor, address))(host);
      server.socket.write(Buffer.from('goodbye'), 4, false);
      server.socket.close();
      t.strictSame([await client.closed, server.socket.address], ['good', expected]);
    }
  });

  t.test(`${kind} that have closed never reach the next owner of their number`, { ...options }, async (t) => {
    const connect = await listen(t, createAcceptor, LOOPBACK);
    const old = await connect();
    old.server.socket.close();
    await old.client.closed;
    // The client takes a number too, so several are opened.
    const next = [await connect(), await connect()];

    const { socket } = old.server;
    t.equal(socket.write(Buffer.from('late'), 4, false), 0);
    t.notOk(socket.writePair?.(Buffer.from('la'), 2, Buffer.from('te'), 0, 2, false));
    socket.sendFile?.({ sendTo: () => t.fail('sendfile was given a closed socket') }, 0, 4);
    for (const call of ['pause', 'resume', 'end', 'reset', 'close']) socket[call]();
    t.equal(old.server.closes, 1);
    for (const { client, server } of next) {
      server.socket.write(Buffer.from('ours'), 4, false);
      server.socket.end();
      t.equal(await client.closed, 'ours');
    }
  });

  t.test(
    `${kind} fill up, tell what is unsent, and report room`,
    { ...options, ...NEEDS_PROC },
    async (t) => {
      const { client, server } = await (await listen(t, createAcceptor, LOOPBACK))();
      client.socket.pause();
      let written = 0;
      while (!server.socket.isFull) written += server.socket.write(Buffer.alloc(100_000), 100_000, false);
      t.ok(server.socket.unsentBytes() > 0);
      client.socket.resume();
      await eventually(() => server.hadRoom && client.received.length === written);
      t.ok(await eventually(() => server.socket.unsentBytes() === 0));
    },
  );
}

t.test(
  'a native socket writes a head and a range of a body, and tells how much of them fitted',
  { ...NEEDS_NATIVE },
  async (t) => {
    const { client, server } = await (
      await listen(t, (handler) => new NativeAcceptor(native, handler), LOOPBACK)
    )();
    const body = Buffer.from(randomBytes(60_000).toString('hex'));
    const pair = `head${body.toString('latin1', 7, 100_007)}`;
    client.socket.pause();
    let expected = '';
    while (!server.socket.isFull)
      expected += pair.slice(0, server.socket.writePair(Buffer.from('header'), 4, body, 7, 100_000, false));
    server.socket.end();
    client.socket.resume();
    t.ok(expected.length >= pair.length && (await client.closed) === expected);
  },
);

for (const [kind, settings] of Object.entries(SOCKET_KINDS)) {
  t.test(`on ${kind}, a download, a pipeline and a crowd each let other connections be served`, async (t) => {
    const site = new Site(t);
    const [film, small, other] = [site.addSparse(2 ** 28), site.add({ data: 'a' }), site.add()];
    const edge = await serveTransport(site, { settings });
    const visitor = edge.connect();
    const ask = () => (visitor.socket.write(headFor(other.id)), once(visitor.socket, 'data'));
    await ask();

    const connect = (heads) => net.connect(edge.port, edge.host).on('error', t.error).end(heads).resume();
    for (const [count, start] of [
      [1, () => [connect(headFor(film.id))]],
      [2000, () => [connect(headFor(small.id).repeat(2000))]],
      [400, () => Array.from({ length: 400 }, () => connect(headFor(small.id, CLOSE)))],
    ]) {
      edge.completed.length = 0;
      const sockets = start();
      const closed = Promise.all(sockets.map((socket) => once(socket, 'close')));
      await once(sockets[0], 'data');
      await ask();
      await closed;
      await eventually(() => edge.completed.length === count + 1);
      const place = edge.completed.findIndex(({ request }) => request.target === `/${other.id}`);
      t.ok(place < count, `the visitor was answered after ${place} of ${count}`);
    }
  });

  t.test(
    `on ${kind}, the send timeout cuts a client that takes nothing, and no other`,
    NEEDS_PROC,
    async (t) => {
      const site = new Site(t);
      const file = site.add({ data: randomBytes(24 << 20) });
      const edge = await serveTransport(site, { settings: { ...settings, 'edge.send_timeout': '2s' } });
      const [slow, stalled] = [1, 2].map(() => net.connect(edge.port, edge.host).on('error', () => {}));
      for (const socket of [slow, stalled]) socket.write(headFor(file.id));
      for (let tick = 0; tick < 60; tick++, await sleep(100)) slow.read(30_000);
      t.match(
        edge.completed.map(({ error }) => error.stalled),
        [true],
      );
      t.equal(edge.completed.length, 1);
      for (const socket of [slow, stalled]) socket.destroy();
    },
  );
}

t.test('native sockets that are always ready leave the event loop its turns', NEEDS_NATIVE, async (t) => {
  const connect = await listen(t, (handler) => new NativeAcceptor(native, handler), LOOPBACK);
  const pairs = [];
  for (let i = 0; i < 16; i++) pairs.push(await connect());
  const upload = Buffer.alloc(2 * 1024 * 1024);
  const received = () => pairs.reduce((sum, { server }) => sum + server.received.length, 0);
  const total = received() + pairs.length * upload.length;
  for (const { client } of pairs) client.socket.write(upload);

  let mostInOneTurn = 0;
  for (let before = received(); before < total; before = received()) {
    await nextTurn();
    mostInOneTurn = Math.max(mostInOneTurn, received() - before);
  }
  // A turn ends with the poll that brings it to 64 reads, and a read takes 64 KB.
  t.ok(mostInOneTurn < (64 + pairs.length) * 64 * 1024, `${mostInOneTurn} bytes`);
});
