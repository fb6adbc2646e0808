// What the files of a site that comes from nginx hold.
import t from 'tap';
import { Site } from '../support/site.js';
import { createSite, ONE_GROUP, section, TOKENS_ON } from './site.js';

const PUBLIC = /^main\.conf: EVERY FILE IS PUBLIC: http\.conf:1 turns token checks on/;
const TOKENS_OFF = 'http.anti_steal.check_token = false\n';

t.test('token checks in a file that is left out get a warning', async (t) => {
  const site = createSite(t);
  site.write('http.conf', TOKENS_ON);
  site.expect(ONE_GROUP, { warnings: [/http\.conf:1 turns token checks on.*Add "#include http\.conf"/] });
  site.expect(`${ONE_GROUP}##include http.conf`, { warnings: [PUBLIC] });
  site.expect(`${ONE_GROUP}#include http.conf`, {});
  site.expect(`${ONE_GROUP}#include http.conf\n${TOKENS_OFF}`, {});
  site.expect(ONE_GROUP + TOKENS_ON, {});
  site.expect(ONE_GROUP, {}, { env: { FDFS_EDGE_HTTP_ANTI_STEAL_CHECK_TOKEN: 'false' } });

  site.write('mod_fastdfs.conf', '#include http.conf\n');
  site.expect(ONE_GROUP, { warnings: [/http\.conf:1 turns .*Use -c mod_fastdfs\.conf/] });
  site.write('mod_fastdfs.conf', `#include http.conf\n${TOKENS_OFF}`);
  site.expect(ONE_GROUP, {});
  site.write('mod_fastdfs.conf', '#include absent.conf\n');
  site.expect(ONE_GROUP, { warnings: [/mod_fastdfs\.conf may turn token checks on/] });
});

t.test('so do those beside an included file', async (t) => {
  const site = createSite(t);
  site.write('fdfs/storage.conf', ONE_GROUP);
  site.write('fdfs/http.conf', TOKENS_ON);
  site.expect('#include fdfs/storage.conf', { warnings: [/fdfs\/http\.conf:1 turns token checks on/] });
});

t.test("a bad value in one of FastDFS's keys stops the start only where it is used", async (t) => {
  const site = createSite(t);
  const sections = `group_count = 2\n${section(1, 'group1', 'store0')}${section(2, 'group2', 'store1')}`;
  const fromTracker = `${ONE_GROUP}load_fdfs_parameters_from_tracker = true\ntracker_server = 127.0.0.1\n`;
  for (const [line, unused, used] of [
    ['group_name = group1/group2', sections, 'store_path0 = store0'],
    ['store_path_count = 1,1', sections, ONE_GROUP],
    ['storage_server_port = 23000/23001', sections, ONE_GROUP],
    ['http.server_port = ${PORT}', `${ONE_GROUP}edge.listen = 80`, ONE_GROUP],
    ['http.anti_steal.token_ttl = 0', ONE_GROUP, ONE_GROUP + TOKENS_ON],
    ['anti_steal_bypass_header_name = a b', ONE_GROUP, ONE_GROUP + TOKENS_ON],
    ['flv_extension = .flv', ONE_GROUP, `${ONE_GROUP}flv_support = true`],
    ['storage_sync_file_max_delay = a day', fromTracker, ONE_GROUP],
    ['use_storage_id = flase', fromTracker, ONE_GROUP],
  ]) {
    const key = line.split(' ')[0];
    site.expect(`${line}\n${unused}`, { warnings: [new RegExp(`:1: ${key} = .*It is ignored`)] });
    site.expect(`${line}\n${used}`, { problems: [new RegExp(`:1: ${key} = `)] });
  }
  site.expect(`${ONE_GROUP}[access-log]\n${TOKENS_OFF}`, { warnings: [/has no effect under/] });
});

t.test("nginx's own file is pointed to migrate", async (t) => {
  const site = createSite(t);
  for (const text of ['http{server{location /{ngx_fastdfs_module;}}}', 'server {\r\n listen 80;\r\n}'])
    site.expect(text, { problems: [/fdfs-edge migrate main\.conf -c/] });
  site.expect(`${ONE_GROUP}listen 80;`, { warnings: [/ignored/] });
});

t.test('.plist and .ofd have their types', async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  for (const [extension, type] of [
    ['plist', 'application/xml'],
    ['ofd', 'application/ofd'],
  ]) {
    t.equal((await edge.get(site.add({ extension }).id)).headers['content-type'], type);
  }
});
