import { createHash } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { hiddenRequestsIn } from '../../../dist/fastdfs/client/hidden-requests.js';
import { int64 } from '../../support/fake-fastdfs.js';

const AT = 64 * 1024;
const BEFORE = Buffer.alloc(AT, 0xff);
const HUGE = 0x0101010101010101n;
const request = (length, command, ...body) => Buffer.concat([int64(length), Buffer.of(command, 1), ...body]);
const TEXT = Buffer.from('group1 and other text');

t.test('what a daemon would obey is found, and what it would hang up on is not', async (t) => {
  for (const [what, bytes, isFound] of [
    ['a delete', request(60, 12, TEXT), true],
    ['a ping, as the last bytes', request(0, 111), true],
    ['a header that is cut short', request(0, 111).subarray(0, 9), false],
    ['a change that never ends', request(HUGE, 34, int64(44), TEXT), true],
    ['an upload that would be refused too', request(HUGE + 15n, 11, Buffer.of(1), int64(HUGE), TEXT), true],
    ['an upload whose sizes differ', request(HUGE, 11, TEXT), false],
    ['lines for the trunk log', request(HUGE, 30, TEXT), true],
    ['a delete of a huge name', request(HUGE, 12, TEXT), false],
    ['a negative length', request(-1, 30, TEXT), false],
    ['an unknown command', request(60, 200, TEXT), false],
    ['zeros', Buffer.alloc(100), false],
  ])
    t.strictSame(hiddenRequestsIn([BEFORE, bytes]), isFound ? [AT] : [], what);
});

t.test('it does not matter how the bytes are cut', async (t) => {
  const bytes = Buffer.concat([BEFORE, request(HUGE + 15n, 11, Buffer.of(1), int64(HUGE), TEXT)]);
  const isFound = (cuts) => {
    const edges = [0, ...cuts.sort((a, b) => a - b), bytes.length];
    return hiddenRequestsIn(edges.slice(1).map((end, n) => bytes.subarray(edges[n], end)))[0] === AT;
  };
  const cuts = fc.array(fc.integer({ min: AT - 5, max: AT + 25 }));
  t.doesNotThrow(() => fc.assert(fc.property(cuts, isFound), { seed: 1 }));
});

t.test('compressed content is seldom held up', async (t) => {
  const noise = Array.from({ length: 10_000 }, (_, n) => createHash('sha256').update(String(n)).digest());
  const found = noise.filter((bytes) => hiddenRequestsIn([BEFORE, bytes]).length > 0);
  t.ok(found.length < 30, `${found.length} of ${noise.length}`);
});
