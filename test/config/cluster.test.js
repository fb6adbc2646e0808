import { rootCertificates } from 'node:tls';
import t from 'tap';
import { createSite, ONE_GROUP } from './site.js';

t.test('trackers', async (t) => {
  const site = createSite(t);
  const trackers = (values, env) => {
    const lines = values.map((value) => `tracker_server = ${value}\n`).join('');
    const { config } = site.load(ONE_GROUP + lines, { env });
    return config.cluster.trackers.map(({ hosts, port }) => `${hosts.join('+')} ${port}`);
  };
  for (const [values, ...expected] of [
    [['a', '', 'b:1 # spare'], 'a 22122', 'b 1'],
    [['a,b:1'], 'a+b 1'],
    [['a:1, b,c:2, d'], 'a 1', 'b+c 2', 'd 22122'],
    [['a,b,c'], 'a 22122', 'b 22122', 'c 22122'],
    [['[::1,::2]:1,[::3],a'], '::1+::2 1', '::3 22122', 'a 22122'],
  ]) {
    t.strictSame(trackers(values), expected, values.join(' | '));
  }
  t.strictSame(trackers(['a', 'b'], { FDFS_EDGE_TRACKER_SERVER: 'c:1,d:2' }), ['c 1', 'd 2']);
  site.expect(`${ONE_GROUP}tracker_server = a:x\ntracker_server = b`, { problems: [/:3: tracker_server/] });
  site.expect(`${ONE_GROUP}load_fdfs_parameters_from_tracker = true`, {
    warnings: [/tracker_server is not set/],
  });
});

t.test('storage ids', async (t) => {
  const site = createSite(t);
  const fromFile = `${ONE_GROUP}use_storage_id = true\n`;
  const fromTracker = `${fromFile}load_fdfs_parameters_from_tracker = true\ntracker_server = a`;
  site.expect(fromFile, { problems: [/cannot read storage_ids\.conf \(storage_ids_filename\)/] });
  site.expect(fromTracker, {});

  site.write('storage_ids.conf', '# none yet');
  site.expect(fromFile, { warnings: [/has no ids/] });

  site.write('storage_ids.conf', '1 g a\n2 g');
  site.expect(fromFile, { problems: [/^storage_ids\.conf:2: expected/] });
  site.expect(fromTracker, { warnings: [/^storage_ids\.conf:2: expected/] });
  t.strictSame(site.expect(ONE_GROUP, {}).cluster.storageIds, []);

  site.write('ids', Buffer.from('\ufeff1 g a\r\n', 'utf16le'));
  t.strictSame(site.expect(`${fromFile}storage_ids_filename = ids`, {}).cluster.storageIds, [
    { id: 1, group: 'g', hosts: ['a'], readable: true },
  ]);
});

t.test("a node on a Unix socket must be told its peers' port", async (t) => {
  const site = createSite(t);
  site.write('storage_ids.conf', '1 g a');
  const onSocket = `${ONE_GROUP}edge.listen = unix:edge.sock`;
  site.expect(onSocket, {});
  for (const members of ['tracker_server = a', 'edge.peers = a', 'use_storage_id = true']) {
    site.expect(`${onSocket}\n${members}`, { problems: [/set edge\.peer_port/] });
    site.expect(`${onSocket}\n${members}\nedge.peer_port = 80`, {});
    site.expect(`${onSocket}, 80\n${members}`, {});
  }
});

t.test('the CA file', async (t) => {
  const site = createSite(t);
  const content = `${ONE_GROUP}edge.peer_ca_file = ca.pem`;
  site.expect(content, { problems: [/edge\.peer_ca_file .*no such file/] });
  for (const pem of ['text', '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----']) {
    site.write('ca.pem', pem);
    site.expect(content, { problems: [/cannot use ca\.pem/] });
  }
  const bundle = rootCertificates.slice(0, 2).join('\r\n');
  site.write('ca.pem', `# Two roots\r\n${bundle}`);
  t.equal(site.expect(content, {}).cluster.peerCa.replace(/\s/g, ''), bundle.replace(/\s/g, ''));
});
