import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { RequestBatcher } from '../../../dist/http/transport/batcher.js';

function setUp() {
  const steps = [];
  const item = (name, onSettle) => ({
    decide: () => steps.push(`decide ${name}`),
    write: () => steps.push(`write ${name}`),
    settle: () => (steps.push(`settle ${name}`), onSettle?.()),
  });
  const settled = () => steps.filter((step) => step.startsWith('settle')).length;
  return { batcher: new RequestBatcher(), steps, item, settled };
}

t.test('requests that are read together are answered step by step, before answerAfter returns', async (t) => {
  const { batcher, steps, item } = setUp();
  const result = batcher.answerAfter(() => {
    for (const name of ['a', 'b']) batcher.add(item(name));
    return steps.length;
  });
  t.equal(result, 0);
  t.strictSame(steps, ['decide a', 'decide b', 'write a', 'write b', 'settle a', 'settle b']);
});

t.test('a request that follows on the same connection waits for the next batch', async (t) => {
  const { batcher, item, settled } = setUp();
  batcher.answerAfter(() => batcher.add(item('first', () => batcher.add(item('second')))));
  t.equal(settled(), 1);
  await nextTurn();
  t.equal(settled(), 2);
});

t.test('requests beyond one batch are answered in later turns, with no further input', async (t) => {
  const { batcher, item, settled } = setUp();
  batcher.answerAfter(() => Array.from({ length: 150 }, (_, i) => batcher.add(item(i))));
  const counts = [settled()];
  for (let turn = 0; turn < 3; turn++) counts.push(await nextTurn().then(settled));
  t.strictSame(counts, [64, 128, 150, 150]);
});

t.test('a read that throws strands no request', async (t) => {
  const { batcher, item, settled } = setUp();
  const read = () => {
    batcher.add(item('before'));
    throw new Error('broken');
  };
  t.throws(() => batcher.answerAfter(read), /broken/);
  batcher.add(item('after'));
  await nextTurn();
  t.equal(settled(), 2);
});
