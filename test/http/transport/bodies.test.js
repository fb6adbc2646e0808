import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { uncachedReply } from '../../../dist/http/refusal.js';
import { md5 } from '../../support/api.js';
import { CLOSE, eventually, headFor, statusesIn } from '../../support/client.js';
import { holds } from '../../support/property.js';
import { Site } from '../../support/site.js';
import { serveTransport, SOCKET_KINDS } from '../../support/transport.js';

const MB = 2 ** 20;
const CHUNKED = 'Transfer-Encoding: chunked';
const EXPECT = 'Expect: 100-continue';
const post = (...headers) => headFor('x', ...headers).replace('GET', 'POST');
const lengthOf = (bytes) => `Content-Length: ${bytes}`;
t.jobs = 8;

/** Serves with `answer(body)` as the handler. It gives a reply's text, or throws a refusal. */
async function serve(t, answer, options) {
  const edge = await serveTransport(new Site(t), options);
  edge.http.handler.handle = async ({ body }) => {
    try {
      return uncachedReply(200, {}, Buffer.from(`<${await answer(body)}>`));
    } catch (error) {
      return uncachedReply(error.status ?? 500);
    }
  };
  return edge;
}

const hashOf = async (body) => md5(Buffer.concat(body ? await body.open().toArray() : []));
const textsIn = (received) => [...received.matchAll(/<(.*?)>/g)].map((match) => match[1]);
const refuse = () => Promise.reject({ status: 413 });

/** Writes `total` bytes as fast as they are taken. `progress.sent` counts those. */
function pump(socket, total) {
  const [block, progress] = [Buffer.alloc(MB), { sent: 0 }];
  progress.done = (async () => {
    while (progress.sent < total && !(await new Promise((resolve) => socket.write(block, resolve))))
      progress.sent += MB;
  })();
  return progress;
}

for (const [kind, settings] of Object.entries(SOCKET_KINDS)) {
  t.test(`bodies arrive whole however they are framed and cut, on ${kind}`, async (t) => {
    const edge = await serve(t, hashOf, { settings });
    const piece = fc.constantFrom('\r\n\r\n', '0\r\n\r\n', 'GET / HTTP/1.1\r\n', 'a', '\xff'.repeat(70_000));
    const request = fc.record({ pieces: fc.array(piece, { maxLength: 7 }), isChunked: fc.boolean() });
    const frame = ({ pieces, isChunked }) =>
      isChunked
        ? post(CHUNKED) + [...pieces, ''].map((text) => `${text.length.toString(16)}\r\n${text}\r\n`).join('')
        : post(lengthOf(pieces.join('').length)) + pieces.join('');
    const cuts = fc.array(fc.nat(400), { maxLength: 4 });
    const property = fc.asyncProperty(
      fc.array(request, { maxLength: 3 }),
      cuts,
      async (requests, lengths) => {
        let wire = requests.map(frame).join('') + headFor('x', CLOSE);
        const packets = lengths.map((length) => [wire.slice(0, length), (wire = wire.slice(length))][0]);
        const expected = [...requests, { pieces: [] }].map(({ pieces }) =>
          md5(Buffer.from(pieces.join(''), 'latin1')),
        );
        return String(textsIn(await edge.raw(...packets, wire))) === String(expected);
      },
    );
    await holds(t, property, 60);
  });

  t.test(`a slow consumer holds the client back, and is no stall, on ${kind}`, async (t) => {
    let goOn;
    const pause = new Promise((resolve) => (goOn = resolve));
    const count = async (body) => {
      let size = 0;
      for await (const chunk of body.open()) size += (await pause, chunk.length);
      return size;
    };
    const { socket, closed } = (
      await serve(t, count, { settings: { ...settings, 'edge.send_timeout': 1 } })
    ).connect();
    socket.write(post(lengthOf(100 * MB), CLOSE));
    const progress = pump(socket, 100 * MB);
    await sleep(1800);
    t.ok(progress.sent < 30 * MB, 'no more was taken than sockets hold');
    goOn();
    t.strictSame(textsIn(await closed), [String(100 * MB)]);
  });
}

t.test('100 Continue is sent when the body is opened, and only then', async (t) => {
  const client = (await serve(t, hashOf)).connect();
  client.socket.write(post(lengthOf(2), EXPECT));
  await eventually(() => client.received.includes('100 Continue'));
  client.socket.write(`ab${headFor('x', CLOSE)}`);
  t.strictSame(statusesIn(await client.closed), [100, 200, 200]);
  t.strictSame(statusesIn(await (await serve(t, refuse)).raw(post(lengthOf(2), EXPECT))), [413]);
});

t.test('a body that breaks off fails after the bytes that did arrive', async (t) => {
  const sent = randomBytes(100_000);
  for (const [title, head, breakOff, reason, statuses] of [
    ['the client closes', lengthOf(MB), (socket) => socket.end(), 'client_gone', [499]],
    ['the client resets', lengthOf(MB), (socket) => socket.resetAndDestroy(), 'client_gone', []],
    ['the client stalls', lengthOf(MB), () => {}, 'body_timeout', [408]],
    ['a chunk is malformed', CHUNKED, (socket) => socket.write('\r\nzz\r\n'), 'bad_request', [400]],
  ]) {
    const chunks = [];
    let failure;
    const readLate = async (body) => {
      const stream = body.open();
      await sleep(400);
      try {
        for await (const chunk of stream) chunks.push(chunk);
      } catch (error) {
        throw (failure = error);
      }
    };
    const edge = await serve(t, readLate, {
      settings: { 'edge.send_timeout': reason === 'body_timeout' ? 1 : 60 },
    });
    const { socket, closed } = edge.connect();
    socket.write(post(head) + (head === CHUNKED ? `${sent.length.toString(16)}\r\n` : ''));
    socket.write(sent);
    await sleep(200);
    breakOff(socket);
    t.equal((await eventually(() => failure)).reason, reason, title);
    t.equal(md5(Buffer.concat(chunks)), md5(sent));
    t.strictSame(statusesIn(await closed), statuses);
  }
});

t.test('a client that trickles is not a stall', async (t) => {
  const { socket, closed } = (await serve(t, hashOf, { settings: { 'edge.send_timeout': 2 } })).connect();
  socket.write(post(lengthOf(30), CLOSE));
  for (let sent = 0; sent < 30; sent++) socket.write(await sleep(100, 'a'));
  t.strictSame(textsIn(await closed), [md5('a'.repeat(30))]);
});

t.test('an early refusal', async (t) => {
  const edge = await serve(t, () => sleep(50).then(refuse));
  const small = post(lengthOf(MB / 2)) + 'a'.repeat(MB / 2);
  t.strictSame(
    statusesIn(await edge.raw(small + headFor('x', CLOSE))),
    [413, 413],
    'keeps the connection of a small body',
  );

  const notReading = edge.connect();
  notReading.socket.pause().write(post(lengthOf(40 * MB)));
  const whole = pump(notReading.socket, 40 * MB);
  await whole.done;
  notReading.socket.resume();
  t.equal(whole.sent, 40 * MB);
  t.match(
    await notReading.closed,
    /^HTTP\/1.1 413 .*Connection: close/s,
    'reaches a client that sends all before it reads',
  );

  for (const start of [post(lengthOf(2 ** 40)), `${post(CHUNKED)}ffffffffff\r\n`]) {
    const { socket, closed } = edge.connect();
    socket.allowHalfOpen = true;
    socket.write(start);
    const endless = pump(socket, 1000 * MB);
    await Promise.all([once(socket, 'data'), endless.done]);
    t.ok(endless.sent < 200 * MB, 'does not read on without end');
    socket.destroy();
    t.strictSame(statusesIn(await closed), [413]);
  }
});
