import dns from 'node:dns/promises';
import { setImmediate as settle } from 'node:timers/promises';
import t from 'tap';
import { lookup } from '../../../dist/fastdfs/client/lookup.js';

const V6 = { address: '::1', family: 6 };
const V4 = { address: '127.0.0.1', family: 4 };

/** Resolves with the arguments of the callback. */
const call = (name, options = {}) =>
  new Promise((resolve) => lookup(name, options, (...results) => resolve(results)));

t.test('it answers in the forms of dns.lookup', async (t) => {
  let addresses = [V6, V4];
  t.capture(dns, 'lookup', async () => addresses);
  for (const [options, expected] of [
    [{}, ['::1', 6]],
    [{ family: 4 }, ['127.0.0.1', 4]],
    [{ family: 'IPv4', all: true }, [[V4]]],
    [{ family: 0, all: true }, [[V6, V4]]],
  ]) {
    t.strictSame(await call('name', options), [null, ...expected], JSON.stringify(options));
  }
  addresses = [V4];
  const [error] = await call('name', { family: 6 });
  t.equal(error.code, 'ENOTFOUND');
});

t.test('while DNS hangs, lookups are shared and limited', async (t) => {
  const started = [];
  const resolve = (name) => new Promise((succeed, fail) => started.push({ name, succeed, fail }));
  t.capture(dns, 'lookup', resolve);
  const [a1, a2, b, c] = ['a', 'a', 'b', 'c'].map((name) => call(name));
  const queued = Array.from({ length: 255 }, (_, index) => call(`queued${index}`));
  const names = () => settle().then(() => started.map(({ name }) => name).join(''));

  t.equal((await call('d'))[0].code, 'EAI_AGAIN', 'one too many');
  t.equal(await names(), 'ab');

  const failure = new Error('timed out');
  started[0].fail(failure);
  t.strictSame([(await a1)[0], (await a2)[0]], [failure, failure]);
  t.equal(await names(), 'abc', 'the next one starts');

  for (const { succeed } of started) {
    succeed([V4]);
    await settle();
  }
  t.strictSame(await Promise.all([b, c, ...queued]), Array(257).fill([null, '127.0.0.1', 4]));
  started.length = 0;
  void call('a');
  t.equal(await names(), 'a', 'nothing is cached');
});
