import t from 'tap';
import { Semaphore } from '../../dist/util/semaphore.js';

t.test('a semaphore bounds what runs, what waits, and for how long', async (t) => {
  const semaphore = new Semaphore({ maxActive: 1, maxWaiting: 1, maxWaitMs: 50 }, () => new Error('full'));
  let fail;
  const first = semaphore.run(() => new Promise((_, reject) => (fail = reject)));
  const second = semaphore.run(async () => 'second');
  await t.rejects(
    semaphore.run(async () => 'third'),
    /full/,
    'no room to wait',
  );
  await t.rejects(second, /full/, 'waited too long');

  const fourth = semaphore.run(async () => 'fourth');
  fail(new Error('failed'));
  await t.rejects(first, /failed/);
  t.equal(await fourth, 'fourth', 'a failure passes its place on');
  t.equal(await semaphore.run(async () => 'fifth'), 'fifth');
});
