import t from 'tap';
import { freePort } from '../support/client.js';
import { runCli, serveCli } from '../support/programs.js';
import { Site } from '../support/site.js';
import { makePair, NEEDS_OPENSSL } from '../support/tls.js';
import { migrated, MODULE } from './site.js';

t.test('a server with TLS is migrated, checked, served and compared', NEEDS_OPENSSL, async (t) => {
  const site = new Site(t);
  makePair(site.dir, 'site');
  const [plain, secure] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const tls = `listen ${secure} ssl; ssl_certificate ../site.crt; ssl_certificate_key ../site.key;`;
  const { listed, file } = migrated(site, `http { server { listen ${plain}; ${tls} ${MODULE} } }`);
  t.same(listed, []);
  site.conf = site.write('migrated.conf', file);
  await serveCli(site);

  const log = site.write('access.log', `"GET /${site.add().id} HTTP/1.1" 200\n`);
  const compare = ['compare', `http://${plain}`, `https://${secure}`, log];
  const [checked, distrusted, trusted] = await Promise.all([
    runCli(site, ['check', '-c', site.conf]),
    runCli(site, compare),
    runCli(site, compare, { env: { NODE_EXTRA_CA_CERTS: `${site.dir}/site.crt` } }),
  ]);
  t.match(checked, { code: 0, stdout: `https://${secure} (note: in use now` });
  t.match(distrusted, { code: 1, stdout: '-k accepts any certificate' });
  t.match(trusted, { code: 0, stdout: 'the same bytes for 1' });
});
