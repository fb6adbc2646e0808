// With edge.thumbnail.max_side, one client can ask for endless sizes. The others must not suffer for it.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { createClientKey } from '../../dist/thumbnails/client-key.js';
import { DiskCache } from '../../dist/thumbnails/disk-cache.js';
import { FairSemaphore } from '../../dist/thumbnails/fair-semaphore.js';
import { MemoryCache } from '../../dist/thumbnails/memory-cache.js';
import { ADMIN_ON, scrape } from '../support/admin.js';
import { eventually } from '../support/client.js';
import { skipWithoutLoopbackRange as skip, SOURCE, startGroup } from '../support/cluster.js';
import { mint, Site } from '../support/site.js';
import { describe, PHOTO } from './pictures.js';

const SETTINGS = { ...ADMIN_ON, 'edge.thumbnail.max_side': 1000, 'edge.trusted_proxies': '127.0.0.0/8' };
const [GREEDY, OTHER] = ['192.0.2.1', '192.0.2.2'].map((address) => ({ 'x-forwarded-for': address }));

t.test('clients take turns, and the longest line gives up a place', async (t) => {
  const semaphore = new FairSemaphore(
    { maxActive: 1, maxWaiting: 4, maxWaitMs: 60_000 },
    () => new Error('full'),
  );
  const [started, leaver] = [[], new AbortController()];
  const run = (name, signal = new AbortController().signal) =>
    semaphore
      .run(name[0], async () => void started.push(name), signal)
      .catch(({ message }) => `${name} ${message}`);
  const runs = [run('a1'), run('c1', leaver.signal)];
  leaver.abort(new Error('left'));
  runs.push(...['a2', 'a3', 'a4', 'a5', 'a6', 'b1', 'b2', 'b3'].map((name) => run(name)));
  t.strictSame((await Promise.all(runs)).filter(Boolean), [
    'c1 left',
    'a4 full',
    'a5 full',
    'a6 full',
    'b3 full',
  ]);
  t.strictSame(started, ['a1', 'a2', 'b1', 'a3', 'b2']);
  t.equal(await run('a7'), undefined, 'no place was lost');
});

t.test('a client that fills the queue does not keep another out', { skip }, async (t) => {
  const { site, source, serve } = await startGroup(t);
  const edge = await serve({ ...SETTINGS, 'edge.thumbnail.queue': 6 });
  const held = [];
  const send = (response) => response.writeHead(200, { 'content-length': PHOTO.data.length }).end(PHOTO.data);
  source.peer.respond = (response, { method }) => (method === 'HEAD' ? send(response) : held.push(response));
  const flood = Array.from({ length: 7 }, () =>
    edge.get(`${mint({ ...PHOTO, source: SOURCE }).id}?w=77`, GREEDY),
  );
  await eventually(async () => (await scrape(edge.admin))('fdfs_edge_thumbnail_queue') === 7);

  const { id } = site.add(PHOTO);
  t.equal((await edge.get(`${id}?w=99`, GREEDY)).status, 503);
  const wanted = edge.get(`${id}?w=100`, OTHER);
  t.equal((await Promise.race(flood)).status, 503);
  source.peer.respond = send;
  held.forEach(send);
  t.equal(await describe(await wanted), 'jpeg 100x75');
  await Promise.all(flood);
});

t.test("a client that asks for endless sizes leaves another's thumbnail in memory", async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...SETTINGS, 'edge.thumbnail.cache_size': '32KB' });
  const { id } = site.add(PHOTO);
  await edge.get(`${id}?w=100`, OTHER);
  for (let width = 1; width <= 30; width++) await edge.get(`${id}?w=${width}`, GREEDY);
  await edge.get(`${id}?w=100`, OTHER);
  const metric = await scrape(edge.admin);
  t.equal(metric('fdfs_edge_thumbnail_resizes_total', 'done'), 31);
  t.ok(metric('fdfs_edge_thumbnail_cache_bytes') <= 32_768);
});

t.test('one client takes a quarter of a full memory cache, and all of an empty one', async (t) => {
  const cache = new MemoryCache(100);
  const held = (prefix) =>
    Array.from({ length: 500 }, (_, n) => cache.get(prefix + n)).filter(Boolean).length;
  for (let n = 0; n < 500; n++) cache.set(`proxy${n}`, true, 1, 'proxy');
  t.strictSame([held('proxy'), cache.get('proxy499')], [100, true]);
  for (let n = 0; n < 100; n++) cache.set(`visitor${n}`, true, 1, `visitor${n}`);
  for (let n = 0; n < 500; n++) cache.set(`greedy${n}`, true, 1, 'greedy');
  t.strictSame([held('proxy'), held('visitor'), held('greedy')], [0, 75, 25]);
});

t.test("a client that asks for endless sizes leaves others' thumbnails in the directory", async (t) => {
  const directory = path.join(new Site(t).dir, 'thumbnails');
  const cache = new DiskCache(directory, 200_000, 1);
  const picture = { format: 'png', bytes: Buffer.alloc(8000, 1) };
  const keys = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'];
  for (const key of keys) await cache.set(key, picture, key);
  for (let n = 0; n < 60; n++) {
    await cache.set(`size ${n}`, picture, 'greedy');
    await cache.get(`size ${n}`, 'greedy');
  }
  t.strictSame(await Promise.all(keys.map((key) => cache.get(key))), Array(8).fill(picture));
  t.ok(fs.readdirSync(directory, { recursive: true }).filter((name) => name.length > 64).length <= 24);
});

t.test('an IPv6 client is its /64, and only a trusted proxy may name a client', async (t) => {
  const keyOf = (address, headers = {}) => createClientKey(['10.0.0.0/8'])({ client: { address }, headers });
  t.equal(keyOf('2001:db8::1'), keyOf('2001:0DB8:0:0:ffff::2'));
  t.not(keyOf('2001:db8::1'), keyOf('2001:db8:0:1::1'));
  t.not(keyOf('::ffff:192.0.2.1'), keyOf('::ffff:192.0.2.2'));
  t.strictSame([keyOf('10.0.0.1', GREEDY), keyOf('192.0.2.9', GREEDY)], ['192.0.2.1', '192.0.2.9']);
});
