import t from 'tap';
import { AdmissionFilter } from '../../dist/store/admission-filter.js';
import { hashOf } from '../../dist/store/file-cache.js';

const RULE = { misses: 6, withinMs: 3000 };
const hashes = (prefix, length) => Array.from({ length }, (_, i) => hashOf(`group1/M00/00/00/${prefix}${i}`));

t.test('a file is admitted at its sixth miss in one window', async (t) => {
  const answersAt = (times) => {
    const filter = new AdmissionFilter(RULE);
    return times.map((now) => filter.admits(hashOf('a'), now));
  };
  t.strictSame(answersAt([1, 500, 1000, 1500, 2000, 2500]), [false, false, false, false, false, true]);
  t.notOk(answersAt([1, 700, 1400, 2100, 2800, 3500, 4200]).includes(true));
});

t.test('many rare files do not pass for popular ones, nor keep those out', async (t) => {
  const filter = new AdmissionFilter(RULE);
  const [rare, popular] = [hashes('rare', 60_000), hashes('popular', 100)];
  const admitted = new Set();
  for (let pass = 0; pass < 3; pass++) {
    for (const hash of [...rare, ...popular, ...popular, ...popular, ...popular])
      if (filter.admits(hash, 1)) admitted.add(hash);
  }
  t.strictSame([...admitted].sort(), popular.sort());
});
