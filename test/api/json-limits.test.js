import fc from 'fast-check';
import t from 'tap';
import { parseJsonObject } from '../../dist/api/http/body.js';
import { apiClient, apiSettings } from '../support/api.js';
import { childrenOf, serveCli } from '../support/programs.js';
import { holds } from '../support/property.js';
import { NEEDS_PROC, Site } from '../support/site.js';

const nested = (depth) => `{"a":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;
const listOf = (entry, count) => `{"files":[${`${entry},`.repeat(count - 1)}${entry}]}`;

t.test('only structure counts towards the limits', async (t) => {
  t.ok(parseJsonObject(nested(32), 'it'));
  t.throws(() => parseJsonObject(nested(33), 'it'), /it is nested more than 32 deep/);
  const text = fc.string({ unit: fc.constantFrom(...'"\\[{,]}a'), size: 'medium' });
  const passes = (key, value) => parseJsonObject(JSON.stringify({ [key]: value }), 'it', 1)[key] === value;
  await holds(t, fc.property(text, text, passes));
});

t.test('a worker with a heap of 128 MB outlives the worst JSON of each route', NEEDS_PROC, async (t) => {
  const site = new Site(t);
  site.configure(apiSettings(site));
  const server = await serveCli(site, undefined, { env: { NODE_OPTIONS: '--max-old-space-size=128' } });
  const api = apiClient(server.url);
  const { id } = await api.upload('a');
  const workers = childrenOf(server.child.pid);

  const { paths } = (await api.get('/api/openapi.json')).json;
  const routes = Object.entries(paths).flatMap(([path, item]) =>
    Object.entries(item)
      .filter(([, { requestBody }]) => requestBody?.content?.['application/json'])
      .map(([method]) => [method.toUpperCase(), path.replace('{id}', id)]),
  );
  t.ok(routes.length >= 8);
  for (const [method, path] of routes) {
    const send = (body) => api.call(method, path, { body, headers: { 'content-type': 'application/json' } });
    t.match((await send(nested(30_000))).json.error.message, /nested more than/, path);
    const count = path.startsWith('/api/zip') ? 5_500_000 : 20_000;
    t.match((await send(listOf('{}', count))).json.error.message, /more than \d+ JSON values/, path);
  }
  const keys = Array.from({ length: 290_000 }, (_, index) => `{"报${index}":0}`);
  for (const body of [listOf('{}', 300_000), `{"files":[${keys}]}`, listOf('{"id":"a"}', 290_000)])
    t.match(String((await api.post('/api/zip', body)).status), /^4/, 'the most that is parsed');
  t.same(childrenOf(server.child.pid), workers);
});
