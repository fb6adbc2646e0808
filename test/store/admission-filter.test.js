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

t.test('files that are asked for in a fixed order are all admitted, though some share a slot', async (t) => {
  const filter = new AdmissionFilter(RULE);
  let waiting = hashes('cycle', 5000);
  for (let now = 1; now < 4 * RULE.withinMs; now += 300)
    waiting = waiting.filter((hash) => !filter.admits(hash, now));
  t.equal(waiting.length, 0);
});

t.test('a hash depends on all of its key, and on no key before it', async (t) => {
  const key = 'group1/M00/0A/1F/wKgBBl4WBlKALX-JAAATv4Xjcs8752_150x150.jpg';
  const prefixes = [...key].map((_, length) => key.slice(0, length));
  const changed = [...key].map((_, at) => `${key.slice(0, at)}*${key.slice(at + 1)}`);
  const keys = [...prefixes, ...changed];
  const first = keys.map(hashOf);
  t.equal(new Set(first).size, keys.length);
  t.strictSame(
    keys.map((text) => (hashOf('~'.repeat(5000)), hashOf(text))),
    first,
  );
});

t.test('keys that differ only in a few digits share a hash no more often than by chance', async (t) => {
  // Among 200,000 random numbers of 30 bits, about 19 repeat.
  for (const prefix of ['', 'a', 'ab', 'abc'])
    t.ok(new Set(hashes(prefix, 200_000)).size > 200_000 - 50, prefix);
});
