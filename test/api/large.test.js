import fs from 'node:fs';
import t from 'tap';
import { apiSettings, tokenFor } from '../support/api.js';
import { childrenOf, launch, needs, serveCli } from '../support/programs.js';
import { NEEDS_PROC, Site } from '../support/site.js';

const SIZE = 2 ** 31;
/** Of that many zeros, by md5sum. */
const MD5 = 'a981130cf2b7e09f4686dc273cf7187e';
const skip = (!process.env.SLOW_TESTS && 'needs SLOW_TESTS=1') || needs('curl').skip || NEEDS_PROC.skip;
t.setTimeout(600_000);

const megabytesOf = (pid, field) =>
  RegExp(`${field}:\\s*(\\d+)`).exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024;

for (const [way, argumentsFor] of Object.entries({
  'a raw body': (file) => ['-X', 'POST', '-T', file],
  'a chunked body': (file) => ['-X', 'POST', '-T', file, '-H', 'Transfer-Encoding: chunked'],
  'a form': (file) => ['-F', `file=@${file}`],
})) {
  t.test(`2 GB as ${way} adds under 100 MB to a worker`, { skip, timeout: 600_000 }, async (t) => {
    const site = new Site(t);
    const file = site.write('zeros', '');
    fs.truncateSync(file, SIZE);
    site.configure(apiSettings(site));
    const server = await serveCli(site);
    const [worker = server.child.pid] = childrenOf(server.child.pid);
    const before = megabytesOf(worker, 'VmRSS');

    const bearer = `Authorization: Bearer ${tokenFor()}`;
    const curl = launch(site, 'curl', [
      '-s',
      '--noproxy',
      '*',
      '-H',
      bearer,
      ...argumentsFor(file),
      `${server.url}/api/files`,
    ]);
    await curl.exit;
    t.hasStrict(JSON.parse(curl.stdout).files, [{ size: SIZE, md5: MD5 }]);
    const growth = Math.round(megabytesOf(worker, 'VmHWM') - before);
    t.ok(growth < 100, `it added ${growth} MB`);
  });
}
