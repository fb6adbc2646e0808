import fs from 'node:fs';
import t from 'tap';
import { keyOfVariable, KEYS, variableOf } from '../../dist/config/keys.js';
import { SETTINGS, TOPICS } from '../../dist/config/table.js';
import { PAGE, renderReference } from '../../scripts/write-reference.js';
import { createSite } from './site.js';

t.test('the reference page is up to date', async (t) => {
  const page = fs.readFileSync(PAGE, 'utf8');
  t.equal(page, await renderReference(), 'if not, run: node scripts/write-reference.js');
  t.strictSame(
    KEYS.filter((key) => !page.includes(`\n| \`${key}\` `)),
    [],
    'no setting is left out',
  );
});

t.test('the table is consistent', async (t) => {
  t.strictSame(Object.values(TOPICS).flatMap(Object.keys), KEYS, 'each key has one topic');
  t.strictSame(KEYS.map(variableOf).map(keyOfVariable), KEYS, 'each key has a variable of its own');
  for (const [key, { type, default: text }] of Object.entries(SETTINGS)) {
    if (text !== undefined) t.not(type.parse(text, { directory: '/' }), undefined, `the default of ${key}`);
  }
});

t.test('the examples load', async (t) => {
  const site = createSite(t);
  const example = (name) =>
    fs.readFileSync(new URL(`../../conf/${name}`, import.meta.url), 'utf8').replaceAll('/srv/fastdfs/', '');
  const protection = ({ groups }) => groups.map(({ name, antiSteal }) => [name, antiSteal !== undefined]);
  site.write('http.conf', example('http.conf'));

  t.strictSame(protection(site.expect(example('mod_fastdfs.conf'), {})), [['group1', false]]);

  site.expect(example('multi-group.conf'), { problems: [/set http\.anti_steal\.secret_key/] });
  const env = { FDFS_EDGE_HTTP_ANTI_STEAL_SECRET_KEY: 'hush' };
  t.strictSame(protection(site.expect(example('multi-group.conf'), {}, { env })), [
    ['public', false],
    ['private', true],
  ]);
});
