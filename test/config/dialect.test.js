import assert from 'node:assert/strict';
import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { KEYS } from '../../dist/config/keys.js';
import { createSite, ONE_GROUP, section, TOKENS_ON } from './site.js';

const BOM = '\ufeff';
const STORAGE_IN_GBK = Buffer.from('b4e6b4a2', 'hex'); // 存储
const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const utf16 = (text) => Buffer.from(text, 'utf16le');
const withSecret = (secret) => bytes(ONE_GROUP, TOKENS_ON, 'http.anti_steal.secret_key =\t', secret, ' \r\n');

t.test('however the files were saved', async (t) => {
  const site = createSite(t);
  site.mkdir('存储', 'data');
  const main =
    'group_name = group1\n# 注释\nstore_path0 = 存储\n#include http.conf\nresponse_mode = redirect';
  const http = 'http.anti_steal.check_token = true\nhttp.anti_steal.secret_key=密钥 #1\n';
  const load = (save) => {
    site.write('http.conf', save(http));
    return site.load(save(main));
  };
  const expected = load((text) => text);
  t.strictSame(expected.config.antiSteal.secret, Buffer.from('密钥 #1'));

  for (const [name, save] of Object.entries({
    CRLF: (text) => text.replaceAll('\n', '\r\n'),
    CR: (text) => text.replaceAll('\n', '\r'),
    'UTF-8 with a mark': (text) => BOM + text,
    'UTF-16LE with a mark': (text) => utf16(BOM + text),
    'UTF-16BE with a mark': (text) => utf16(BOM + text).swap16(),
    'UTF-16LE': utf16,
    'UTF-16BE': (text) => utf16(text).swap16(),
    'a GBK comment among UTF-8': (text) => bytes('# ', STORAGE_IN_GBK, '\n', text),
    'tabs and indents': (text) => text.replaceAll(' = ', '\t=\t').replaceAll('\n', ' \n\t'),
    'full-width spaces': (text) => `\u3000${text.replaceAll(' = ', '\u3000=\u3000')}`,
    'pasted from a web page': (text) => `\u200b${text.replaceAll(' = ', '\u00a0=\u00a0')}`,
    'other comment marks': (text) => `; one\n// two\n＃ three\n${text}`,
  })) {
    t.strictSame(load(save), expected, name);
  }
});

t.test('a path in GBK names the same directory', async (t) => {
  const site = createSite(t);
  const content = bytes('group_name = group1\nstore_path0 = ', STORAGE_IN_GBK);
  site.expect(content, { problems: [/cannot open 存储.*name a symlink/] });
  site.mkdir('存储', 'data');
  t.strictSame(site.expect(content, {}).groups[0].storePaths, [site.at('存储')]);
});

t.test('a secret keeps its bytes', async (t) => {
  const site = createSite(t);
  for (const secret of [STORAGE_IN_GBK, 'a = b # c', '"quoted"', '#', 'voilà']) {
    t.strictSame(site.expect(withSecret(secret), {}).antiSteal.secret, Buffer.from(secret));
  }
  const spaced = site.expect(withSecret('key\u3000'), { warnings: [/secret_key: it has a full-width/] });
  t.strictSame(spaced.antiSteal.secret, Buffer.from('key\u3000'));

  const byte = fc.integer({ min: 0x21, max: 0xff });
  const property = fc.property(fc.array(byte, { minLength: 8 }), (secret) => {
    assert.deepEqual(site.load(withSecret(secret)).config.antiSteal.secret, Buffer.from(secret));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1 }));
});

t.test('which line wins', async (t) => {
  const site = createSite(t);
  const level = (lines) => site.expect(ONE_GROUP + lines, {}).log.level;
  t.equal(level('log_level = debug\nlog_level = error'), 'error', 'the last');
  t.equal(level('log_level = debug\nlog_level ='), 'info', 'an empty one restores the default');
  t.equal(level('[other]\n[]\nlog_level = warn'), 'warn', '[] is the global section');

  const multiRange = (lines) => site.expect(ONE_GROUP + lines, {}).responses.multiRange;
  t.equal(multiRange('http.multi_range.enabed = false'), false, 'an old spelling');
  t.equal(
    multiRange('http.multi_range.enabled = true\nhttp.multi_range.enabed = false'),
    true,
    'is outranked',
  );
});

t.test('includes', async (t) => {
  const site = createSite(t);
  site.write('parts/outer.conf', '#INCLUDE\tfile://inner.conf\n[elsewhere]');
  site.write('inner.conf', 'log_level = warn');
  const content = `group_count = 1\n${section(1, 'a', 'store0')}#include parts/outer.conf\nedge.workers = 3`;
  const config = site.expect(content, {});
  t.equal(config.log.level, 'warn', "start from the top-level file's directory");
  t.equal(config.workers, 3, 'return to the global section');

  site.write('http.conf', TOKENS_ON);
  const leftOut = { warnings: [/EVERY FILE IS PUBLIC/] };
  t.notOk(site.expect(`${ONE_GROUP}##include http.conf\n# include http.conf`, leftOut).antiSteal);
  t.ok(site.expect(`${ONE_GROUP}#include http.conf\n#include http.conf`, {}).antiSteal, 'twice is no cycle');

  site.write('inner.conf', '\r\n\r\nedge.workers = many');
  site.expect(`${ONE_GROUP}#include inner.conf`, { problems: [/^inner\.conf:3: edge\.workers/] });
});

t.test('includes that cannot be followed', async (t) => {
  const site = createSite(t);
  fs.symlinkSync('main.conf', site.at('link.conf'));
  site.write('large.conf', '#'.repeat(2 ** 20 + 1));
  site.write('padded.conf', `${TOKENS_ON}\0`);
  for (let depth = 0; depth < 70; depth++) site.write(`deep${depth}.conf`, `#include deep${depth + 1}.conf`);

  for (const [name, problem] of [
    ['none.conf', /^main\.conf:3: cannot include none\.conf: no such file/],
    ['link.conf', /it includes itself/],
    ['deep0.conf', /more than 64 files/],
    ['large.conf', /larger than 1024 KB/],
    ['padded.conf', /it is not text/],
    ['store0', /it is a directory/],
    [
      'http://user:password@config.example/a.conf',
      /^main\.conf:3: #include of a URL is not supported: [a-z ]+$/,
    ],
  ]) {
    site.expect(`${ONE_GROUP}#include ${name}`, { problems: [problem] });
  }
});

t.test('lines that cannot be parsed are reported but never quoted', async (t) => {
  const site = createSite(t);
  for (const [line, expected] of [
    ['hush-hush', { warnings: [/^main\.conf:3: ignored, because it is not "key = value"/] }],
    ['http.anti_steal.secret_key hush=hush', { problems: [/secret_key must be followed by an ASCII =/] }],
    ['http.anti_steal.secret_key＝hush', { problems: [/secret_key must be followed by an ASCII =/] }],
    ['edge.listen: hush', { problems: [/edge\.listen must be followed/] }],
    ['[group1] # hush', { problems: [/^main\.conf:3: a heading must be \[name\]/] }],
    ['#@set key = hush', { problems: [/#@set is not supported/] }],
    ['#@if %{LOCAL_IP} in [hush]', { problems: [/#@if is not supported/] }],
    ['flv_support = true http.anti_steal.secret_key = hush', { problems: [/flv_support = "true /] }],
    ['anti_steal_bypass_header_value = hush\x01', { warnings: [/header_value: expected text/] }],
  ]) {
    site.expect(ONE_GROUP + line, expected);
    t.notMatch(JSON.stringify(site.load(ONE_GROUP + line)), /hush/);
  }
});

t.test('any file gives a configuration or problems of one line each', async (t) => {
  const site = createSite(t);
  const value = fc.oneof(
    fc.string({ unit: 'binary-ascii' }),
    fc.constantFrom('0', '2', 'true', 'store1', '[::1]:1'),
  );
  const line = fc.oneof(
    { weight: 8, arbitrary: fc.tuple(fc.constantFrom(...KEYS), value).map((pair) => pair.join('=')) },
    fc.constantFrom('[group1]', '[group2]', '[', '#include main.conf'),
    fc.uint8Array(),
  );
  const property = fc.property(fc.array(line), (lines) => {
    const { config, problems } = site.load(bytes(ONE_GROUP, ...lines.flatMap((line) => [line, '\n'])));
    return config !== undefined || (problems.length > 0 && !/[\r\n]/.test(problems.join()));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});
