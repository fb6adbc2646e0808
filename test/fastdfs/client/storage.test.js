import { randomBytes } from 'node:crypto';
import { getEventListeners, once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { StorageClient } from '../../../dist/fastdfs/client/storage.js';
import { int64, packet, RELEASES, startFakeServer, startFakeStorage } from '../../support/fake-fastdfs.js';

const NAME = 'M00/00/00/fwAAAmsosVCAWfwbAAANSLUMgxY093.txt';
const TRUNK_NAME = 'M00/00/00/oYYBAGsosVCIOfqCAAAAC1PpuU8AAAAAQABVgAAAAEA615.txt';
const DATA = randomBytes(300_000);
const WHOLE = { offset: 0, length: DATA.length };

/** A daemon that has DATA under both names, unless `answer` replaces it, and a client's calls bound to it. */
async function setUp(t, { answer, networkTimeoutMs = 5000, ...settings } = {}) {
  const files = new Map([NAME, TRUNK_NAME].map((name) => [`group1/${name}`, DATA]));
  const daemon = await (answer ? startFakeServer(answer) : startFakeStorage({ files, ...settings }));
  const client = new StorageClient({ connectTimeoutMs: 5000, networkTimeoutMs });
  t.teardown(() => {
    client.close();
    return daemon.stop();
  });
  return {
    daemon,
    client,
    info: (name = NAME, signal) => client.info(daemon.endpoint, 'group1', name, signal),
    download: (extent, name = NAME, signal) =>
      client.download(daemon.endpoint, 'group1', name, extent, signal),
  };
}

for (const release of Object.keys(RELEASES)) {
  t.test(`reading from ${release}`, async (t) => {
    const { daemon, info, download } = await setUp(t, { release });
    t.strictSame(await info(), {
      size: DATA.length,
      modifiedAt: daemon.modifiedAt,
      source: daemon.host,
    });
    for (const name of [NAME, TRUNK_NAME]) {
      for (const [offset, length] of [
        [0, DATA.length],
        [100_000, 7],
        [DATA.length - 1, 1],
      ]) {
        const bytes = await buffer(await download({ offset, length }, name));
        t.ok(bytes.equals(DATA.subarray(offset, offset + length)), `${length} bytes at ${offset} of ${name}`);
      }
    }
    await t.rejects(info('M00/00/00/none'), { code: 'NOT_FOUND', status: 2 });
    await t.rejects(download(WHOLE, 'M00/00/00/none'), {
      code: 'NOT_FOUND',
      message: /^storage 127.*download/,
    });
    t.equal(daemon.connections, 1, 'one connection served all that');

    const code = RELEASES[release].clamps ? 'BAD_REPLY' : 'REFUSED';
    await t.rejects(download({ offset: 1, length: DATA.length }), { code }, 'past the end');
    t.has(await info(), { size: DATA.length }, 'the next request is not confused by it');
  });
}

t.test('what is sent', async (t) => {
  const { daemon, client, info, download } = await setUp(t);
  t.equal((await buffer(await download({ offset: 5, length: 0 }))).length, 0);
  await t.rejects(download({ offset: -1, length: 1 }), RangeError);
  await t.rejects(client.info(daemon.endpoint, 'g'.repeat(17), NAME), RangeError);
  t.equal(daemon.connections, 0, 'nothing for an empty or impossible request');

  await info();
  t.equal(daemon.requests[0].flags, 3, 'info asks for no CRC and no log line');
  await buffer(await download({ offset: 100, length: 7 }));
  t.strictSame(
    daemon.requests[1].body.subarray(0, 16),
    Buffer.concat([int64(100), int64(7)]),
    'only the range',
  );
});

t.test('sizes and times past 32 bits', async (t) => {
  const reply = Buffer.concat([int64(2 ** 40), int64(-(2 ** 31)), int64(-2), Buffer.alloc(16)]);
  const { info } = await setUp(t, { answer: () => packet(0, reply) });
  t.strictSame(await info(), { size: 2 ** 40, modifiedAt: 2 ** 31, source: '' });
});

t.test('bad replies', async (t) => {
  for (const [name, code, answer] of [
    ['too short', 'BAD_REPLY', () => packet(0, Buffer.alloc(24))],
    ['too long', 'BAD_REPLY', () => packet(0, '', 2 ** 40)],
    ['a negative size', 'BAD_REPLY', () => packet(0, Buffer.alloc(40, 0xff))],
    ['an I/O error', 'REFUSED', () => packet(5)],
    ['half a header', 'CLOSED', (_, socket) => void socket.end(Buffer.alloc(5))],
    ['half a body', 'CLOSED', (_, socket) => void socket.end(packet(0, Buffer.alloc(20), 40))],
    ['a reset', 'CLOSED', (_, socket) => void socket.resetAndDestroy()],
    ['silence', 'TIMEOUT', () => undefined],
    ['a body that never comes', 'TIMEOUT', () => packet(0, '', 40)],
  ]) {
    const { daemon, info } = await setUp(t, { answer, ...(code === 'TIMEOUT' && { networkTimeoutMs: 100 }) });
    await t.rejects(info(), { code, message: `storage 127.0.0.1:${daemon.port}, file info: ` }, name);
  }
});

t.test('a download that breaks off is an error, never a short stream', async (t) => {
  for (const [settings, code] of [
    [{ cutAfter: 0 }, 'CLOSED'],
    [{ cutAfter: DATA.length - 1 }, 'CLOSED'],
    [{ stallAfter: 1000, networkTimeoutMs: 500 }, 'TIMEOUT'],
  ]) {
    const { download } = await setUp(t, settings);
    const body = await download(WHOLE);
    await sleep(20);
    await t.rejects(buffer(body), { code, message: /download/ }, JSON.stringify(settings));
  }
});

t.test('a slow consumer holds the daemon back, and is not a timeout', async (t) => {
  const length = 64 * 1024 * 1024;
  const reply = packet(0, Buffer.alloc(length));
  const { daemon, download } = await setUp(t, { answer: () => reply, networkTimeoutMs: 500 });
  const body = await download({ offset: 0, length });
  await once(body, 'readable');
  await sleep(700);
  t.ok([...daemon.sockets][0].writableLength > 0, 'the daemon cannot finish writing');
  t.ok(body.readableLength < 1024 * 1024, 'little is buffered');
  let received = 0;
  for await (const chunk of body) received += chunk.length;
  t.equal(received, length);
});

t.test('abandoned downloads give their connections back', async (t) => {
  const { daemon, client, info, download } = await setUp(t);
  const fill = (signal) => Promise.all(Array.from({ length: 16 }, () => download(WHOLE, NAME, signal?.())));

  const bodies = await fill();
  await t.resolves(client.ping(daemon.endpoint), 'a ping does not queue behind downloads');
  await t.rejects(info(NAME, AbortSignal.timeout(50)), { code: 'ABORTED' }, 'anything else does');
  for (const body of bodies) body.destroy();

  const controllers = [];
  const [unread] = await fill(() => controllers[controllers.push(new AbortController()) - 1].signal);
  for (const controller of controllers) controller.abort();
  t.has(await info(), { size: DATA.length }, 'after streams were destroyed, and others aborted unread');
  await t.rejects(buffer(unread), { code: 'ABORTED' });
});

t.test('signals', async (t) => {
  const { daemon, info, download } = await setUp(t);
  await t.rejects(info(NAME, AbortSignal.abort('why')), { code: 'ABORTED', cause: 'why' });
  t.equal(daemon.connections, 0);

  const controller = new AbortController();
  await info(NAME, controller.signal);
  await buffer(await download(WHOLE, NAME, controller.signal));
  t.strictSame(getEventListeners(controller.signal, 'abort'), [], 'a finished request stops listening');

  daemon.hang = true;
  await t.rejects(info(NAME, AbortSignal.timeout(20)), { code: 'ABORTED' });
});

t.test('closing ends downloads and refuses new requests', async (t) => {
  const { daemon, client, download } = await setUp(t, { stallAfter: 10 });
  const body = await download(WHOLE);
  client.close();
  await t.rejects(buffer(body), { code: 'ABORTED' });
  await t.rejects(client.ping(daemon.endpoint), { code: 'ABORTED' });
});
