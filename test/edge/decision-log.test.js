import { once } from 'node:events';
import net from 'node:net';
import sharp from 'sharp';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { eventually } from '../support/client.js';
import { skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { inEveryWay, mint, SECRET, Site, TOKENS_ON } from '../support/site.js';

const DEBUG = { log_level: 'debug' };
const debugLines = (site) => site.logLines().filter(({ level }) => level === 'debug');

/** Gives the line that `send` adds to the log. */
async function lineFor(site, send) {
  const before = debugLines(site).length;
  await send();
  return eventually(
    () => debugLines(site)[before],
    () => 'a debug line',
  );
}

inEveryWay(t, 'each request gets one line, with no secret', async (t, way) => {
  const site = new Site(t);
  const edge = await site.serve({
    ...way,
    ...DEBUG,
    ...TOKENS_ON,
    'edge.rewrite': '^/s/(\\w+)/(.*)$ /group1/M00/$2?token=$1',
  });
  const get = (url, headers) => lineFor(site, () => edge.get(url, headers));
  const file = site.add();
  const link = signLink(file.id, { secret: SECRET });
  const [, token, ts] = /token=(\w+)&ts=(\d+)/.exec(link);

  t.has(await get(`${link}&password=hunter2`), {
    msg: 'served from disk',
    status: 200,
    bytes: 3000,
    url: `/${file.id}?token=***&ts=${ts}`,
  });
  t.has(await get(link, { range: 'bytes=0-9' }), {
    msg: 'served from memory',
    status: 206,
    range: 'bytes=0-9',
  });
  t.match(await get(link, { 'if-none-match': '*' }), { msg: /copy is current/, status: 304 });
  t.has(await get(`/s/${token}/${file.id.slice(11)}?ts=${ts}`), {
    status: 200,
    rule: '^\\/s\\/(\\w+)\\/(.*)$',
    rewrittenTo: `/${file.id}?token=***&ts=${ts}`,
  });
  t.match(await get(`/${file.id}`), {
    status: 403,
    reason: 'token_missing',
    msg: /^refused: the link needs/,
  });
  t.match(await get(signLink(mint().id, { secret: SECRET })), { reason: 'not_found', msg: /is its source/ });
  t.has(await get(link.replace('?', '&')), { status: 400, reason: 'bad_id' });
  t.has(await get('/status.html'), { status: 200, msg: 'answered' });
  const sendBadHead = () => {
    const { hostname, port } = new URL(edge.url);
    const socket = net.connect(port, hostname).resume();
    socket.write(`GET ${link} HTTP/1.1\r\nno colon\r\n\r\n`);
    return once(socket, 'close');
  };
  t.has(await lineFor(site, sendBadHead), { status: 400, reason: 'bad_request' });

  await edge.close();
  t.equal(debugLines(site).length, 9);
  for (const secret of [token, SECRET, 'hunter2']) t.notMatch(JSON.stringify(site.logLines()), secret);
});

t.test('other levels log no decision', async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  await edge.get(`/${site.add().id}`);
  await edge.get('/nothing');
  await site.logged(/not_ours/);
  t.strictSame(debugLines(site), []);
});

t.test('a fetch or redirect says why, and to whom', { skip: skipWithoutLoopbackRange }, async (t) => {
  const { site, source, serve } = await startGroup(t, { secret: SECRET });
  const link = signLink(source.upload().id, { secret: SECRET });

  const redirecting = await serve({ ...DEBUG, ...TOKENS_ON, response_mode: 'redirect' });
  t.match(await lineFor(site, () => redirecting.get(link)), {
    msg: 'redirected',
    steps: [/store0.*; redirected to http:\/\/127.0.0.3:\d+$/],
  });
  await redirecting.close();

  const edge = await serve({ ...DEBUG, ...TOKENS_ON, response_mode: 'proxy' });
  t.match(await lineFor(site, () => edge.get(link)), {
    msg: 'served from another member',
    steps: [/store0.*; fetched from http:\/\/127.0.0.3:\d+$/],
  });
  await source.peer.stop();
  t.match(await lineFor(site, () => edge.get(link)), {
    msg: 'served from a storage daemon',
    steps: [/fetched from .*127.0.0.3:\d+, after http:\/\/127.0.0.3:\d+: /],
  });
});

t.test('a thumbnail says whether it was resized', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...DEBUG, 'edge.thumbnail.sizes': '20x20' });
  const create = { width: 60, height: 60, channels: 3, background: 'red' };
  const { id } = site.add({ data: await sharp({ create }).png().toBuffer(), extension: 'png' });
  const get = () => lineFor(site, () => edge.get(`/${id}?w=20&h=20`));

  t.has(await get(), {
    msg: 'served a thumbnail',
    url: `/${id}?w=20&h=20`,
    steps: [`checking the original, ${id}`, `resizing the original, ${id}`],
  });
  t.notMatch(JSON.stringify(await get()), 'resizing');
});
