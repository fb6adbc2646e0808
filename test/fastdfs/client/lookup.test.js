import { setImmediate as settle } from 'node:timers/promises';
import t from 'tap';
import { createLookup } from '../../../dist/fastdfs/client/lookup.js';

const V6 = { address: '::1', family: 6 };
const V4 = { address: '127.0.0.1', family: 4 };

/** Resolves with the arguments of the callback. */
const call = (lookup, name, options = {}) =>
  new Promise((resolve) => lookup(name, options, (...results) => resolve(results)));

t.test('it answers in the forms of dns.lookup', async (t) => {
  const lookup = createLookup(async () => [V6, V4]);
  for (const [options, expected] of [
    [{}, ['::1', 6]],
    [{ family: 4 }, ['127.0.0.1', 4]],
    [{ family: 'IPv4', all: true }, [[V4]]],
    [{ family: 0, all: true }, [[V6, V4]]],
  ]) {
    t.strictSame(await call(lookup, 'name', options), [null, ...expected], JSON.stringify(options));
  }
  const [error] = await call(
    createLookup(async () => [V4]),
    'name',
    { family: 6 },
  );
  t.equal(error.code, 'ENOTFOUND');
});

t.test('while DNS hangs, lookups are shared and rationed', async (t) => {
  const started = [];
  const resolve = (name) => new Promise((succeed, fail) => started.push({ name, succeed, fail }));
  const lookup = createLookup(resolve, { maxActive: 2, maxWaiting: 1, maxWaitMs: 5000 });
  const [a1, a2, b, c, d] = ['a', 'a', 'b', 'c', 'd'].map((name) => call(lookup, name));
  const names = () => settle().then(() => started.map(({ name }) => name).join(''));

  t.equal((await d)[0].code, 'EAI_AGAIN', 'one too many');
  t.equal(await names(), 'ab');

  const failure = new Error('timed out');
  started[0].fail(failure);
  t.strictSame([(await a1)[0], (await a2)[0]], [failure, failure]);
  t.equal(await names(), 'abc', 'the next takes its turn');

  for (const { succeed } of started) succeed([V4]);
  t.strictSame([await b, await c], Array(2).fill([null, '127.0.0.1', 4]));
  void call(lookup, 'a');
  t.equal(await names(), 'abca', 'nothing is cached');
});
