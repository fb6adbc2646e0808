import t from 'tap';
import { createCachePolicy } from '../../dist/edge/caching.js';

t.test('Cache-Control', async (t) => {
  t.intercept(Date, 'now', { value: () => 1_000_000 });
  for (const [configured, changes, secondsLeft, expected] of [
    ['public, max-age=500', false, Infinity, 'public, max-age=500'],
    ['public, max-age=500', false, 900, 'public, max-age=500'],
    ['public, max-age=500', false, 90, 'public, max-age=90'],
    ['public, max-age=500', 'unknown', 90, 'no-cache'],
    ['max-age=10, S-MaxAge=500, stale-if-error=99', false, 90, 'max-age=10, S-MaxAge=90'],
    ['public', false, 90, 'public, max-age=90'],
    ['private, max-age=500', 'unknown', Infinity, 'private, no-cache'],
    ['public, max-age=500', 'appender', Infinity, 'max-age=600'],
    ['public, max-age=500', 'appender', 90, 'max-age=90'],
    ['no-store', 'unknown', 90, 'no-store'],
  ]) {
    t.equal(
      createCachePolicy({ cacheControl: configured, appenderCacheControl: 'max-age=600' })(changes, {
        expiresAt: 1000 + secondsLeft,
      }),
      expected,
      `${configured}, ${secondsLeft} s`,
    );
  }
});
