import t from 'tap';
import { createSite, ONE_GROUP, section, TOKENS_ON } from './site.js';

const PROTECTED = ONE_GROUP + TOKENS_ON;
const BYPASS = 'anti_steal_bypass_header_name = X-Key\nanti_steal_bypass_header_value = é\n';
const picture = (name) => `http.anti_steal.token_check_fail = ${name}\n`;

t.test('groups inherit what they do not set', async (t) => {
  const site = createSite(t);
  site.write('denied.JPG', 'picture');
  const own = 'http.anti_steal.secret_key = own\nhttp.anti_steal.token_ttl = 1h\n';
  const dropped = `${picture('')}anti_steal_bypass_header_name =\n`;
  const config = site.expect(
    [
      `${TOKENS_ON}${BYPASS}${picture('denied.JPG')}group_count = 3\n`,
      section(1, 'a', 'store0'),
      section(2, 'b', 'store1', own + dropped),
      section(3, 'c', 'store2', 'http.anti_steal.check_token = false'),
    ].join(''),
    {},
  );
  const global = {
    oldSecrets: [],
    secret: Buffer.from('hush-hush'),
    ttlSeconds: 600,
    failPicture: { bytes: Buffer.from('picture'), extension: 'jpg' },
    bypassHeader: { name: 'x-key', value: '\xc3\xa9' },
  };
  t.strictSame(config.antiSteal, global);
  t.strictSame(
    config.groups.map((group) => group.antiSteal),
    [
      global,
      {
        secret: Buffer.from('own'),
        oldSecrets: [],
        ttlSeconds: 3600,
        failPicture: undefined,
        bypassHeader: undefined,
      },
      undefined,
    ],
  );
});

t.test('what token checks need is required only while they are on', async (t) => {
  const site = createSite(t);
  site.write('large.jpg', Buffer.alloc(4 * 2 ** 20 + 1));
  for (const [line, problem] of [
    [
      'http.anti_steal.secret_key =\n',
      /:3: http\.anti_steal\.check_token .*set http\.anti_steal\.secret_key/,
    ],
    [picture('none.jpg'), /:5: http\.anti_steal\.token_check_fail .*no such file/],
    [picture('large.jpg'), /larger than 4096 KB/],
  ]) {
    site.expect(PROTECTED + line, { problems: [problem] });
    site.expect(ONE_GROUP + line, {});
  }
});

t.test('the sample secret gets a warning that does not print it', async (t) => {
  const site = createSite(t);
  const line = 'http.anti_steal.secret_key = FastDFS1234567890';
  site.expect(PROTECTED + line, {
    warnings: [/^main\.conf:5: http\.anti_steal\.secret_key: ANYONE CAN SIGN\D+$/],
  });
  site.expect(ONE_GROUP + line, {});
});

t.test('checks that are off by surprise get a warning', async (t) => {
  const site = createSite(t);
  for (const line of ['http.disabled = true', 'http.anti_steal.check_token =']) {
    const config = site.expect(PROTECTED + line, { warnings: [/:5: .*TOKENS ARE NOT CHECKED/] });
    t.strictSame([config.antiSteal, config.groups[0].antiSteal], [undefined, undefined]);
  }
  site.expect(`${ONE_GROUP}http.disabled = true`, {});
});

t.test('half a bypass header grants nothing', async (t) => {
  const site = createSite(t);
  for (const lines of [
    'anti_steal_bypass_header_name = X-Key',
    'anti_steal_bypass_header_name = X-Key\nanti_steal_bypass_header_value =',
    'anti_steal_bypass_header_value = pass',
  ]) {
    t.equal(
      site.expect(PROTECTED + lines, { warnings: [/grants nothing/] }).antiSteal.bypassHeader,
      undefined,
    );
  }
});
