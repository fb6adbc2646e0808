// An appender's validators agree between replicas, and never hide a change.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { validatorsOfCopy } from '../../dist/store/validators.js';
import { eventually } from '../support/client.js';
import { holds } from '../support/property.js';
import { mint, now, overwrite, Site } from '../support/site.js';

const DAY = 86_400;

/** Nodes that hold one file, each written at its own time. */
function replicas(t, file, times, settings) {
  return Promise.all(
    times.map(async (time) => {
      const site = new Site(t);
      const { path } = site.put(file);
      fs.utimesSync(path, time, time);
      return { ...(await site.serve(settings)), file: path };
    }),
  );
}

t.test('replicas never give different tags, wherever in an hour the last write falls', (t) => {
  const id = { kind: 'appender', createdAt: now() - 30 * DAY };
  const nearTheEndOfAnHour = fc.tuple(
    fc.integer({ min: 1, max: 99 }),
    fc.integer({ min: -66_000, max: -54_000 }),
  );
  return holds(
    t,
    fc.property(nearTheEndOfAnHour, fc.integer({ min: 0, max: 2 }), ([hours, ms], lag) => {
      const writtenMs = (id.createdAt + hours * 3600) * 1000 + ms;
      const [a, b] = [writtenMs, (Math.floor(writtenMs / 1000) - lag) * 1000].map(
        (mtimeMs) => validatorsOfCopy(id, 1e9, mtimeMs).etag,
      );
      return a === b || a === undefined || b === undefined;
    }),
  );
});

t.test('a download begun on one replica resumes on another', async (t) => {
  for (const [size, age] of [
    [5000, 3],
    [65_536, 3],
    [5000, DAY],
    [500_000, 2 * 3600],
  ]) {
    const file = mint({ appender: true, data: randomBytes(size), age });
    const [a, b] = await replicas(t, file, [now() - age + 0.4, now() - age - 2]);
    const { etag } = (await a.get(file.id)).headers;
    t.has(await b.get(file.id, { range: 'bytes=1000-1009', 'if-range': etag }), {
      status: 206,
      body: file.data.subarray(1000, 1010),
    });
    t.equal((await b.get(file.id, { 'if-none-match': etag })).status, 304);
  }
});

t.test(
  'a change is never answered with 304 or a range, even one that keeps the size and the time',
  async (t) => {
    for (const size of [5000, 30_000, 500_000]) {
      const file = mint({ appender: true, data: randomBytes(size), age: 20 });
      const written = now() - 10;
      const [edge] = await replicas(t, file, [written]);
      const { etag, 'last-modified': date } = (await edge.get(file.id)).headers;
      t.equal(etag === undefined, size === 500_000, 'only a large one has no tag while it is new');
      overwrite(edge.file, 0, Buffer.from('changed'));
      fs.utimesSync(edge.file, written - 2, written - 2);
      await eventually(async () => (await edge.get(file.id)).body.includes('changed'));
      for (const headers of [
        { 'if-modified-since': date },
        { 'if-range': date, range: 'bytes=9-' },
        ...(etag ? [{ 'if-none-match': etag }, { 'if-range': etag, range: 'bytes=9-' }] : []),
      ])
        t.equal((await edge.get(file.id, headers)).status, 200, `${size} bytes, ${Object.keys(headers)}`);
    }
  },
);

t.test('edge.appender_cache_control is for appenders alone', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ 'edge.appender_cache_control': 'public, max-age=600' });
  const lifetimeOf = async (fields) => (await edge.get(site.add(fields).id)).headers['cache-control'];
  t.equal(await lifetimeOf({ appender: true }), 'public, max-age=600');
  t.equal(await lifetimeOf({ size: 5 }), 'no-cache');
  t.equal(await lifetimeOf({}), 'public, max-age=2592000');
});
