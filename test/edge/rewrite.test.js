import fc from 'fast-check';
import t from 'tap';
import { createRewriter } from '../../dist/edge/rewrite.js';
import { exactPath, parameter, parseTarget } from '../../dist/http/target.js';
import { signLink } from '../../dist/index.js';
import { createSite, ONE_GROUP } from '../config/site.js';
import { skipWithoutLoopbackRange, SOURCE, startGroup } from '../support/cluster.js';
import { runCli } from '../support/programs.js';
import { holds } from '../support/property.js';
import { inEveryWay, SECRET, Site, TOKENS_ON } from '../support/site.js';

const scratch = createSite(t);
const load = (...rules) => scratch.load(ONE_GROUP + rules.map((rule) => `edge.rewrite = ${rule}\n`).join(''));
const rewriterOf = (...rules) => createRewriter(load(...rules).config);

t.test('rules', async (t) => {
  const rewrite = rewriterOf(
    '^/a/(.*)$ /b/$1',
    '^/a/ /never',
    '^/b/(.*)$ /c/$1',
    String.raw`(?i)^(.*),(\d+)\.JPG$ $1.jpg?w=$2`,
    '^/年报/(x)?(.*)$ /$1$2?filename=图#$2',
    'status /elsewhere',
  );
  for (const [target, expected, why] of [
    ['/a/1?x=%20', '/b/1?x=%20', 'the first match, once'],
    ['http://host//%61//1', '/b/1', 'the path is decoded and normalised first'],
    ['/p,20.jpg?w=9', '/p.jpg?w=20&w=9', "the visitor's query follows"],
    ['/a/%3Fq%2541', '/b/%3Fq%2541', 'nothing is decoded twice'],
    ['/%E5%B9%B4%E6%8A%A5/a', '/a?filename=%E5%9B%BE%23a', 'UTF-8, and a group that took no part'],
    ['/%C4%EA%B1%A8/a', '/a?filename=%E5%9B%BE%23a', 'GBK'],
    ['/z?/a/1', '/z?/a/1', 'the query is not matched'],
    ['/status.html', '/status.html', 'check-alive stays'],
    [`/a/${'x'.repeat(600)}`, `/a/${'x'.repeat(600)}`, 'a very long path is not matched'],
  ])
    t.equal(rewrite(target), expected, why);
  t.equal(rewriterOf('^/(.) /$1')('/%F0%9F%98%80'), '/%EF%BF%BD', 'half of a character');
  t.equal(rewriterOf(), undefined);
});

t.test('a rule that cannot work stops the start', async (t) => {
  for (const rule of [
    '^/a',
    '^/(a /b',
    '^/a /b last',
    '^/(a) /$2',
    '^/a /$uri',
    '^/a http://b/',
    '^/a /%zz',
    '\\A/a /b',
  ])
    t.match(load(rule).problems, [/main\.conf:3: edge\.rewrite = .*expected PATTERN REPLACEMENT/], rule);
});

t.test('captured text stays text', async (t) => {
  const rewrite = rewriterOf('^/in/([^]*)$ /out/$1?name=$1&last=1');
  const pieces = fc.oneof(
    fc.constantFrom(...'&?#%+= ', '$1', '%2F', '\r\n'),
    fc.string({ unit: 'grapheme', maxLength: 3 }),
  );
  const texts = fc.array(pieces).map((all) => all.join('').replaceAll('/', ''));
  await holds(
    t,
    fc.property(texts, (text) => {
      const target = rewrite(`/in/${encodeURIComponent(text)}`);
      const { query } = parseTarget(target);
      return (
        exactPath(target) === `/out/${text}` &&
        parameter(query, 'name') === text &&
        query.split('&').length === 2
      );
    }),
  );
});

const FILES = '^/files/(.*)$ /group1/M00/$1';
const pretty = (link) => link.replace('group1/M00', 'files');

inEveryWay(t, 'access is checked on the resulting id', async (t, way) => {
  const site = new Site(t);
  const edge = await site.serve({
    ...way,
    ...TOKENS_ON,
    'edge.rewrite': FILES,
    'edge.access_log': 'access.log',
  });
  const file = site.add();
  const link = signLink(file.id, { secret: SECRET });
  t.equal((await edge.get(pretty(file.id))).status, 403);
  for (const target of [pretty(link), link]) t.ok((await edge.get(target)).body.equals(file.data));
  t.equal((await edge.get('files/..%2F..%2Fmod_fastdfs.conf')).status, 400);
});

t.test(
  'forwarded requests and redirects name the id, and are not rewritten again',
  { skip: skipWithoutLoopbackRange },
  async (t) => {
    const { site, port, source, serve } = await startGroup(t);
    const rule = { 'edge.rewrite': '^/(.*)$ /group1/M00/$1?filename=a.bin' };
    const [lagging, local] = [source.upload(), site.add()];
    const short = ({ id }) => id.slice('group1/M00/'.length);

    const proxying = await serve(rule);
    t.ok((await proxying.get(short(lagging))).body.equals(lagging.data));
    t.equal(source.peer.requests[0].url.pathname, `/${lagging.id}`);
    for (const path of [local.id, short(local)])
      t.equal((await proxying.get(`${path}?redirect=1`)).status, 200);
    await proxying.close(0);

    const { headers } = await (await serve({ ...rule, response_mode: 'redirect' })).get(short(lagging));
    t.equal(headers.location, `http://${SOURCE}:${port}/${lagging.id}?filename=a.bin&redirect=1`);
  },
);

t.test('`info` follows the rules', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const conf = site.configure({ 'edge.rewrite': FILES });
  const { stdout } = await runCli(site, ['info', '--json', '-c', conf, `http://127.0.0.1/${pretty(id)}`]);
  t.match(JSON.parse(stdout), { id, outcome: /^200/ });
});
