import { createPrivateKey } from 'node:crypto';
import t from 'tap';
import { makePair, NEEDS_OPENSSL } from '../support/tls.js';
import { createSite, ONE_GROUP } from './site.js';

const conf = (certificate, key, rest = '') =>
  `${ONE_GROUP}edge.tls.listen = 8443\nedge.tls.certificate = ${certificate}\nedge.tls.key = ${key}\n${rest}`;

t.test('a certificate and its key', NEEDS_OPENSSL, async (t) => {
  const site = createSite(t);
  const [a, b] = [makePair(site.at(), 'a'), makePair(site.at(), 'b')];
  makePair(site.at(), 'old', { days: 0 });
  site.write('both.pem', Buffer.from(`\ufeff${a.key}${a.cert}${b.cert}`.replaceAll('\n', '\r\n'), 'utf16le'));
  site.write('reversed.crt', b.cert + a.cert);
  site.write(
    'locked.key',
    createPrivateKey(a.key).export({
      type: 'pkcs8',
      format: 'pem',
      cipher: 'aes-128-cbc',
      passphrase: 'open',
    }),
  );

  const { tls, listen } = site.expect(conf('both.pem', 'both.pem'), {});
  t.has(tls, { cert: a.cert + b.cert, key: a.key }, 'one file, saved on Windows');
  t.strictSame(listen, [{ port: 8888 }, { port: 8443, tls: true }]);
  site.expect(conf('old.crt', 'old.key'), { warnings: [/old\.crt \(CN=old\) expired on/] });
  for (const [text, problem] of [
    [conf('a.crt', 'b.key'), /:5: edge\.tls\.key: b\.key does not match the certificate in a\.crt \(CN=a\)$/],
    [conf('reversed.crt', 'a.key'), /must come before its issuers/],
    [conf('a.crt', 'locked.key'), /locked\.key.*has a passphrase/],
    [conf('a.crt', 'a.crt'), /a\.crt.*holds no private key/],
    [conf('a.key', 'a.key'), /a\.key.*holds no PEM certificate/],
    [conf('a.crt', 'absent.key'), /absent\.key.*no such file/],
    [conf('a.crt', ''), /edge\.tls\.listen needs it/],
    [conf('a.crt', 'a.key', 'edge.listen = 127.0.0.1:8443'), /plain HTTP has that port/],
    [conf('a.crt', 'a.key', 'edge.tls.listen = unix:a.sock'), /expected a list of PORT/],
    [`${ONE_GROUP}edge.listen = none`, /nothing would be served/],
  ])
    site.expect(text, { problems: [problem] });

  for (const value of [a.key, Buffer.from(a.key).toString('base64')]) {
    const problems = ['FDFS_EDGE_TLS_KEY: edge.tls.key: expected the path of a PEM file'];
    t.strictSame(site.load(conf('a.crt', 'a.key'), { env: { FDFS_EDGE_TLS_KEY: value } }).problems, problems);
  }
  site.expect(conf('a.crt', 'absent.key'), {}, { skipsTlsFiles: true });
});

t.test('a request to a peer goes to the port that speaks its scheme', NEEDS_OPENSSL, async (t) => {
  const site = createSite(t);
  makePair(site.at(), 'a');
  const load = (lines) => site.load(conf('a.crt', 'a.key', `edge.peers = 127.0.0.3\n${lines}`));
  for (const [lines, peerScheme, peerPort] of [
    ['', 'http', undefined],
    ['edge.peer_scheme = https', 'https', 8443],
    ['edge.peer_port = 8443', 'https', 8443],
    ['edge.listen = none', 'https', 8443],
    ['edge.listen = unix:a.sock', 'https', 8443],
    ['edge.listen = none\nedge.peer_port = 80', 'http', 80],
  ]) {
    const { cluster } = load(lines).config;
    t.strictSame([cluster.peerScheme, cluster.peerPort], [peerScheme, peerPort], lines);
  }
  t.match(load('edge.listen = none\nedge.peer_scheme = http').problems, [/set edge\.peer_port/]);
});
