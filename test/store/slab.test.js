import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { Slab, slabBytes } from '../../dist/store/slab.js';
import { holds } from '../support/property.js';

const CAPACITY = 3 * 2 ** 20;
const noise = randomBytes(2 ** 21);

t.test('copies keep their own bytes, and all memory can be used again, in any order of use', async (t) => {
  const size = fc.oneof(fc.nat(3000), fc.nat(1_500_000));
  const steps = fc.array(fc.oneof(fc.record({ size }), fc.record({ release: fc.nat() })), { maxLength: 30 });
  const property = fc.property(steps, fc.nat(), fc.nat(), (list, a, b) => {
    const slab = new Slab(CAPACITY);
    const live = [];
    for (const [index, step] of list.entries()) {
      if ('release' in step) {
        live.splice(step.release % (live.length || 1), 1)[0]?.copy.release();
        continue;
      }
      const used = live.reduce((sum, { data }) => sum + slabBytes(data.length), 0);
      const copy = slab.allocate(step.size, 'a path');
      if (Boolean(copy) !== used + slabBytes(step.size) <= CAPACITY) return false;
      if (!copy) continue;
      const data = noise.subarray(index, index + step.size);
      copy.views().reduce((at, run) => at + data.copy(run, 0, at), 0);
      live.push({ copy, data });
    }
    return live.every(({ copy, data }) => {
      const [start, end] = [a, b].map((point) => point % (data.length + 1)).sort((x, y) => x - y);
      const into = Buffer.alloc(end - start + 2);
      const isRead = copy.readNow(into, 2, end - start, start);
      const whole = copy.buffer?.subarray(copy.bufferOffset, copy.bufferOffset + data.length) ?? data;
      return (
        whole.equals(data) &&
        isRead &&
        into.subarray(2).equals(data.subarray(start, end)) &&
        !copy.readNow(into, 0, 1, data.length)
      );
    });
  });
  await holds(t, property, 200);
});
