import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { planRange } from '../../dist/http/range.js';
import { holds } from '../support/property.js';

const brief = (plan) =>
  plan.slices?.map(({ offset, length }) => `${offset}+${length}`).join(' ') ?? plan.kind;

t.test('ranges of 64 bytes', async (t) => {
  for (const [header, expected] of [
    ['bytes=0-0', '0+1'],
    ['bytes=63-', '63+1'],
    ['BYTES=007-009', '7+3'],
    ['bytes=-100', '0+64'],
    [`bytes=60-${'9'.repeat(400)}`, '60+4'],
    ['bytes=20-29, ,0-9,', '20+10 0+10'],
    ['bytes=0-9,10-19', '0+10 10+10'],
    ['bytes=40-49,5-20,0-9', '0+21 40+10'],
    ['bytes=64-,0-0', '0+1'],
    ['bytes=64-', 'unsatisfiable'],
    ['bytes=-0', 'unsatisfiable'],
    [`bytes=${'9'.repeat(400)}-`, 'unsatisfiable'],
    ['bytes=9-1', 'malformed'],
    ['bytes=', 'malformed'],
    ['bytes=-', 'malformed'],
    ['bytes=0x1-2', 'malformed'],
    ['bytes=0-1,x', 'malformed'],
    ['bytes=0-0,2-2,4-4,6-6,8-8', 'too-many'],
    ['lines=0-1', 'whole'],
  ]) {
    t.equal(brief(planRange(header, 64, 4)), expected, header.slice(0, 40));
  }
  t.equal(planRange('bytes=0-', 0, 4).kind, 'whole', 'an empty file');
});

t.test('a plan has each wanted byte exactly once', (t) => {
  const spec = fc.tuple(fc.option(fc.nat(80)), fc.nat(40));
  return holds(
    t,
    fc.property(
      fc.array(spec, { minLength: 1, maxLength: 8 }),
      fc.integer({ min: 1, max: 64 }),
      (specs, size) => {
        const header = `bytes=${specs.map(([first, n]) => (first === null ? `-${n}` : `${first}-${first + n}`))}`;
        const wants = (byte) =>
          specs.some(([first, n]) =>
            first === null ? byte >= size - n : byte >= first && byte <= first + n,
          );
        const sent = (planRange(header, size, 8).slices ?? []).flatMap(({ offset, length }) =>
          Array.from({ length }, (_, i) => offset + i),
        );
        assert.deepEqual(
          sent.sort((a, b) => a - b),
          [...Array(size).keys()].filter(wants),
        );
      },
    ),
  );
});
