import fs from 'node:fs';
import t from 'tap';
import { createSite, ONE_GROUP, section, TOKENS_ON } from './site.js';

const TWO_GROUPS = `group_count = 2\n${section(1, 'a', 'store0')}${section(2, 'b', 'store1')}`;

t.test('sections take nothing from the global group', async (t) => {
  const site = createSite(t);
  const global = 'group_name = unused\nstore_path_count = 3\nstore_path0 = gone\nstorage_server_port = 1\n';
  const config = site.expect(
    `${global}${TWO_GROUPS}store_path_count=2\nstore_path1=store2/\nstorage_server_port=2`,
    {},
  );
  t.strictSame(config.groups, [
    { name: 'a', storagePort: 23000, storePaths: [site.at('store0')], antiSteal: undefined },
    { name: 'b', storagePort: 2, storePaths: [site.at('store1'), site.at('store2')], antiSteal: undefined },
  ]);
  t.equal(config.urls.defaultGroup, undefined);
});

t.test('a gateway has no groups', async (t) => {
  const config = createSite(t).expect('store_path_count = 0\nbase_path = gone', {});
  t.strictSame(config.groups, []);
  t.equal(config.urls.defaultGroup, undefined);
});

t.test('mistakes in groups', async (t) => {
  const site = createSite(t);
  const noGroupInUrl = 'url_have_group_name = false\n';
  for (const [content, expected] of [
    ['store_path0 = store0', { problems: [/^main\.conf: group_name is not set/] }],
    [`${ONE_GROUP}store_path1 = store1`, { warnings: [/:3: store_path1 .*because store_path_count is 1/] }],
    [`group_count = 2\n${section(1, 'a', 'store0')}`, { problems: [/:1: .*no \[group2\] section/] }],
    [`${TWO_GROUPS}group_name = a`, { problems: [/:8: group_name = "a": an earlier section/] }],
    [`${TWO_GROUPS}store_path_count = 0`, { problems: [/a group needs at least 1/] }],
    ['base_path=store0\ngroup_count=1\n[group1]\ngroup_name=a', { problems: [/:3: store_path0 is not set/] }],
    [noGroupInUrl + TWO_GROUPS, { problems: [/:1: url_have_group_name .*must be true/] }],
    [`${noGroupInUrl}store_path_count = 0`, { problems: [/:1: url_have_group_name .*must be true/] }],
    [`${noGroupInUrl}group_count = 1\n${section(1, 'a', 'store0')}`, {}],
  ]) {
    site.expect(content, expected);
  }
});

t.test('faulty stores stop the start, unless that is allowed', async (t) => {
  const site = createSite(t);
  site.mkdir('unmounted');
  site.mkdir('store1/data/00');
  site.mkdir('renamed/00/00');
  site.write('blocked/data', '');
  site.write('file', '');
  fs.symlinkSync('loop', site.at('loop'));
  for (const [store, message] of [
    ['gone', /:2: store_path0 = "gone": cannot open gone: no such file/],
    ['file', /file is not a directory/],
    ['renamed', /the data directory itself/],
    ['store2/data', /the data directory itself/],
    ['blocked', /blocked\/data is not a directory/],
    ['store1/data', /the data directory itself; name its parent, store1/],
    ['loop', /too many symbolic links/],
  ]) {
    const content = `group_name = a\nstore_path0 = ${store}\n`;
    site.expect(content, { problems: [message] });
    const config = site.expect(`${content}edge.allow_missing_stores = true`, { warnings: [message] });
    t.strictSame(config.groups[0].storePaths, [site.at(store)], 'it keeps its index');
  }
  site.expect('group_name = a\nbase_path = unmounted', {
    warnings: [/:2: base_path = "unmounted": .* no data directory yet/],
  });

  site.mkdir('data/data');
  site.expect('group_name = a\nstore_path0 = data', {});
});

t.test('a store that this user cannot enter', { skip: process.getuid() === 0 && 'root can' }, async (t) => {
  const site = createSite(t);
  fs.chmodSync(site.at('store0/data'), 0o600);
  site.expect(ONE_GROUP, { problems: [/store0\/data: permission denied for user id \d+/] });
});

t.test('an open group that shares a store with a protected one', async (t) => {
  const site = createSite(t);
  fs.symlinkSync('store0', site.at('alias'));
  const sections = `group_count = 2\n${section(1, 'open', 'alias')}${section(2, 'private', 'store0')}`;
  site.expect(sections + TOKENS_ON, {
    warnings: [/:4: store_path0 .*private checks tokens.*read it as open/],
  });
  site.expect(TOKENS_ON + sections, {});
  site.expect(sections, {});
});
