import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { readCredentials } from '../../dist/config/s3-credentials.js';
import { eventually } from '../support/client.js';
import { serveCli } from '../support/programs.js';
import { holds } from '../support/property.js';
import { KEYS, startS3 } from '../support/s3.js';
import { Site } from '../support/site.js';

const s3 = await startS3(t);
await s3.put('a.txt', 'a');
const SETTINGS = { ...s3.settings, 'edge.s3.public': true, 'edge.s3.retries': 0 };

const keysOf = (n) => ({ accessKey: `HUSH${n}`, secretKey: `hush/${n}`, sessionToken: `hush+token/${n}==` });
const asProfile = ({ accessKey, secretKey, sessionToken }, name = 'default') =>
  `[${name}]\naws_access_key_id = ${accessKey}\naws_secret_access_key=${secretKey}\naws_session_token = ${sessionToken}\n`;
const asJson = ({ accessKey, secretKey, sessionToken }) =>
  JSON.stringify({ AccessKeyId: accessKey, SecretAccessKey: secretKey, SessionToken: sessionToken });
const accept = (n) => (s3.accepted = { ...KEYS, ...keysOf(n) });

t.test('the file is read however it was saved, and no error quotes it', async (t) => {
  const site = new Site(t);
  const read = (data, profile = 'default') => readCredentials({ path: site.write('keys', data), profile });
  const [keys, other] = [keysOf(1), keysOf(2)];
  for (const data of [
    `# 注释\n${asProfile(other, 'other')}${asProfile(keys)}`,
    `\ufeff${asProfile(keys).replaceAll('\n', ' ; note\r\n')}`,
    asJson(keys),
    Buffer.from(`\ufeff{"Credentials": ${asJson(keys)}}\r\n`, 'utf16le'),
  ])
    t.strictSame(read(data), keys);
  t.strictSame(read(asProfile(keys) + asProfile(other, 'other'), 'other'), other);
  t.throws(() => read(asProfile(keys), 'other'), /no keys under \[other\]/);

  const whole = fc.constantFrom(asJson(keys), asProfile(keys));
  const quotesNothing = fc.property(whole, fc.nat(100), fc.string(), (text, at, junk) => {
    try {
      return read(text.slice(0, at) + junk + text.slice(at)).accessKey !== '';
    } catch (error) {
      return error.name === 'Error' && !/hush/i.test(error.message);
    }
  });
  await holds(t, quotesNothing);
});

t.test('a renewed file is used at once, and a broken one leaves the old keys in use', async (t) => {
  const site = new Site(t);
  const file = site.write('keys', asProfile(accept(1)));
  const noKeys = { 'edge.s3.access_key': '', 'edge.s3.secret_key': '' };
  const edge = await site.serve({ ...SETTINGS, ...noKeys, 'edge.s3.credentials_file': file });
  const status = async (method = 'get') => (await edge[method]('/s3/a.txt')).status;
  t.equal(await status(), 200);
  fs.writeFileSync(file, asJson(accept(2)));
  t.equal(await status('head'), 200, 'when S3 refuses the old keys');

  fs.writeFileSync(file, asJson(keysOf(3)).slice(0, -9));
  s3.fail(/^GET/, (response) =>
    response
      .writeHead(400)
      .end(`<Error><Code>ExpiredToken</Code><Message>${Object.values(keysOf(2))}</Message></Error>`),
  );
  t.strictSame([await status(), await status()], [502, 200]);
  t.ok(await site.logged(/ExpiredToken.*renew the keys.*not whole JSON/));
  t.notMatch(JSON.stringify(site.logLines()), /hush/i);

  // The old keys are not refused here, so only the clock brings the new ones.
  fs.writeFileSync(file, asJson(keysOf(4)));
  await eventually(async () => (await status()) === 502);
  t.equal(s3.requests.at(-1).headers['x-amz-security-token'], keysOf(4).sessionToken);
});

t.test('a session token in the settings is renewed by a reload', async (t) => {
  const site = new Site(t);
  const configure = ({ accessKey, secretKey, sessionToken }) =>
    site.configure({
      ...SETTINGS,
      'edge.s3.access_key': accessKey,
      'edge.s3.secret_key': secretKey,
      'edge.s3.session_token': sessionToken,
    });
  configure(accept(1));
  const edge = await serveCli(site);
  t.equal((await edge.get('/s3/a.txt')).status, 200);
  configure(accept(2));
  t.equal((await edge.get('/s3/a.txt')).status, 502);
  edge.child.kill('SIGHUP');
  await eventually(async () => (await edge.get('/s3/a.txt')).status === 200);
  t.notMatch(JSON.stringify(site.logLines()) + edge.stdout + edge.stderr, /hush/i);
});
