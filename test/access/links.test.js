import t from 'tap';
import { signLink, verifyLink } from '../../dist/index.js';

const ID = 'group1/M00/00/00/wKgBBl4WBlKALX-JAAATv4Xjcs8752.jpg';
const [secret, timestamp] = ['123456', 1578474245];
const QUERY = `token=8bb3f400193cebd8fbaa2b2c3c852094&ts=${timestamp}`;

t.test("signing gives FastDFS's own token", async (t) => {
  t.equal(signLink(ID, { secret, timestamp }), `/${ID}?${QUERY}`);
  t.equal(
    signLink(ID.slice(7), { secret: Buffer.from(secret), timestamp, baseUrl: 'https://img.example/' }),
    `https://img.example/${ID.slice(7)}?${QUERY}`,
  );
  t.throws(() => signLink(ID, { secret: '' }), /secret/);
  t.throws(() => signLink(ID, { secret, timestamp: Date.now() }), /seconds/);
  t.throws(() => signLink('photo.jpg', { secret }), { code: 'FILE_ID_INVALID' });
});

t.test('verdicts', async (t) => {
  const link = `https://img.example/${ID}?${QUERY}`;
  const after = (seconds, url = link) => verifyLink(url, { secret, now: timestamp + seconds });
  t.strictSame(after(600), { kind: 'valid', expiresAt: timestamp + 600 });
  t.strictSame(after(601), { kind: 'expired', ageSeconds: 601 });
  for (const tail of ['?v=2', '%20', '.123'])
    t.equal(after(0, link + tail).kind, 'valid', `ts followed by ${tail}`);
  t.equal(after(-5000).kind, 'valid');
  t.strictSame(after(1e9, signLink(ID, { secret, timestamp: 0 })), { kind: 'valid', expiresAt: Infinity });
  t.equal(after(0, `/${ID}?ts=1`).kind, 'missing');
  for (const [from, to] of [
    ['8bb3', '8BB3'],
    ['094&', '09&'],
    ['094&', '0944&'],
    ['245', '246'],
    ['245', '245000'],
    ['752.', '753.'],
  ]) {
    t.equal(after(0, link.replace(from, to)).kind, 'wrong', to);
  }
});
