import t from 'tap';
import { Gate } from '../../dist/util/gate.js';

t.test('a gate bounds what runs, what waits, and for how long', async (t) => {
  const gate = new Gate({ maxActive: 1, maxWaiting: 1, maxWaitMs: 50 }, () => new Error('full'));
  let fail;
  const first = gate.run(() => new Promise((_, reject) => (fail = reject)));
  const second = gate.run(async () => 'second');
  await t.rejects(
    gate.run(async () => 'third'),
    /full/,
    'no room to wait',
  );
  await t.rejects(second, /full/, 'waited too long');

  const fourth = gate.run(async () => 'fourth');
  fail(new Error('failed'));
  await t.rejects(first, /failed/);
  t.equal(await fourth, 'fourth', 'a failure passes its place on');
  t.equal(await gate.run(async () => 'fifth'), 'fifth');
});
