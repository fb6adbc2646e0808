import fc from 'fast-check';
import t from 'tap';
import { timestampIn } from '../../dist/access/token.js';
import { holds } from '../support/property.js';

t.test('a timestamp is the digits at the start, if there are at most ten after any zeros', async (t) => {
  for (const [ts, expected] of [
    ['0', 0],
    ['1700000000?v=2', 1_700_000_000],
    [`${'0'.repeat(400)}9999999999`, 9_999_999_999],
    ['10000000000', undefined],
    ['9'.repeat(400), undefined],
    ['', undefined],
    ['-1', undefined],
    [' 1', undefined],
    ['１', undefined],
  ]) {
    t.equal(timestampIn(ts), expected, ts.slice(0, 20));
  }

  const texts = fc.string({ unit: fc.constantFrom(...'000123456789/:.e'), maxLength: 16, size: 'max' });
  await holds(
    t,
    fc.property(texts, (ts) => {
      const digits = /^0*(\d{1,10})(?!\d)/.exec(ts)?.[1];
      return timestampIn(ts) === (digits && Number(digits));
    }),
  );
});
