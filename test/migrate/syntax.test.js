import { BlockList } from 'node:net';
import fc from 'fast-check';
import t from 'tap';
import { toAddressLists } from '../../dist/migrate/address-rules.js';
import { parse } from '../../dist/migrate/nginx/parse.js';
import { Pattern } from '../../dist/migrate/nginx/pcre.js';
import { secondsIn } from '../../dist/migrate/nginx/units.js';
import { holds } from '../support/property.js';

const shapeOf = (statements) =>
  statements.map(({ words, block }) => (block ? { words, block: shapeOf(block) } : { words }));
const textOf = (characters, maxLength = 8) => fc.string({ unit: fc.constantFrom(...characters), maxLength });

t.test('words end where nginx ends them', async (t) => {
  for (const [text, ...words] of [
    ['a "b; c" \'d"\';', 'a', 'b; c', 'd"'],
    ['a b#c # d;\n e;', 'a', 'b#c', 'e'],
    ['a ${b}c d} e"f;', 'a', '${b}c', 'd}', 'e"f'],
    ['a \\.b\\;c "\\"\\\\\\n\\d";', 'a', '\\.b\\;c', '"\\\n\\d'],
    ['if ($a = "b c"){}', 'if', '($a', '=', 'b c', ')'],
    ['a "";', 'a', ''],
  ])
    t.same(parse(text, 'f')[0].words, words, text);
});

t.test('a Lua block ends at its own brace', async (t) => {
  const lua = `x = { "}", '\\'}', [==[ ]] } ]==] } -- it's }\n --[[ }\n ]] n = #t`;
  t.same(parse(`access_by_lua_block { ${lua} }\ndeny all;`, 'f'), [
    { words: ['access_by_lua_block'], line: 1, block: [] },
    { words: ['deny', 'all'], line: 4 },
  ]);
});

t.test('an error names its line and quotes nothing', async (t) => {
  const named = (code) => `a directive's name has the character U+${code}, which nginx refuses too`;
  for (const [text, message] of [
    ['a;\nb {\nc;', 'f:2: this block has no closing "}"'],
    ['a {\nset $k hunter2\n}', 'f:2: this directive has no closing ";"'],
    ['\nset $k "hunter2;', 'f:2: this quote is never closed'],
    ['set $k "hun"ter2;', 'f:1: a closing quote must be followed by a space or ";"'],
    ['a;\n}', 'f:2: unexpected "}"'],
    ['a;;', 'f:1: unexpected ";"'],
    ['a_by_lua_block { {', 'f:1: this Lua block has no closing "}"'],
    ['server {\n\u00a0deny all; }', `f:2: ${named('00A0')}; replace it with an ordinary space`],
    ['\nserver\u3000{ }', `f:2: ${named('3000')}; replace it with an ordinary space`],
    ['location / {\n内网\ndeny all; }', `f:2: ${named('5185')}; a comment starts with "#"`],
    ['a {'.repeat(100_000), 'f:1: blocks are nested more than 64 deep'],
  ])
    t.throws(() => parse(text, 'f'), { message });
  t.doesNotThrow(() => parse('http { map $a $b { 中文 1; } }', 'f'), 'the keys of a map are no directives');
});

t.test('any tree is read back, however it is spaced', async (t) => {
  const words = fc.array(textOf('ab ;{}#"\'\\$\n\t中'), { minLength: 1, maxLength: 3 });
  const { statements } = fc.letrec((tie) => ({
    statements: fc.array(tie('statement'), { maxLength: 3 }),
    statement: fc.oneof(
      { maxDepth: 3 },
      fc.record({ words }),
      fc.record({ words, block: tie('statements') }),
    ),
  }));
  const quote = (word) => (/^[ab中][ab#}"']*$/.test(word) ? word : `"${word.replace(/["\\]/g, '\\$&')}"`);
  const print = (list, gap) =>
    list
      .map(({ words, block }) => words.map(quote).join(gap) + (block ? `{${gap}${print(block, gap)}}` : ';'))
      .join(gap);
  const gaps = fc.constantFrom(' ', '\r\n', '\t', ' # a "comment; {\n');
  await holds(
    t,
    fc.property(
      statements,
      gaps,
      (tree, gap) => JSON.stringify(shapeOf(parse(print(tree, gap), 'f'))) === JSON.stringify(shapeOf(tree)),
    ),
  );
});

t.test('any text is parsed, or refused with a line', async (t) => {
  const parses = (text) => {
    try {
      return Array.isArray(parse(text, 'f'));
    } catch (error) {
      return error.code === 'CONFIG_INVALID' && /^f:\d+: /.test(error.message);
    }
  };
  await holds(t, fc.property(textOf([...'a ;{}#"\'\\$\n[]-', 'a_by_lua_block {'], 30), parses), 2000);
});

t.test('PCRE that JavaScript would misread is translated or refused', async (t) => {
  for (const [pcre, source] of [
    ['\\A/a b\\z', '^/a\\u0020b$'],
    ["(?P<x>a)(?'y'b)(?<z>c)", '(a)(b)(c)'],
    ['[[:xdigit:]_]{2}', '[0-9A-Fa-f_]{2}'],
    ['[]a][^]]', '[\\]a][^\\]]'],
    ['\\Q.+\\E\\_\\/', '\\.\\+_/'],
    ['[\\w\\-.]+?a{b', '[\\w\\-.]+?a\\{b'],
    ...['a++', '(?>a)', 'a(?i)b', '(?x)a', '\\h', '\\p{L}', '\\x{41}', '\\v', '(a)\\1', 'a{,2}', '(*UTF8)a']
      .concat('(a', 'a)', '[a', '[z-a]', '[[:punct:]]', '[中]', 'a\\')
      .map((refused) => [refused, undefined]),
  ])
    t.equal(Pattern.from(pcre)?.source, source, pcre);
  t.ok(Pattern.from('^(?i)/a').regExp.test('/A'));
});

t.test('a pattern that both dialects read alike keeps its matches', async (t) => {
  const pieces = [...'ab/.^$|()*+?', '(?:', '(?!', '[ab]', '[^/]', '\\.', '\\w', '{2}', ' '];
  await holds(
    t,
    fc.property(textOf(pieces), textOf('ab/. '), (source, text) => {
      const pattern = Pattern.from(source);
      return !pattern || String(pattern.regExp.exec(text)) === String(new RegExp(source).exec(text));
    }),
    3000,
  );
});

t.test('times', async (t) => {
  t.same(
    ['65', '7d', '1h30m', '1M', '500ms', '1h 5'].map(secondsIn),
    [65, 604_800, 5400, 2_592_000, 0.5, 3605],
  );
  t.same(['', '$a', '@15h', '1x'].map(secondsIn), [undefined, undefined, undefined, undefined]);
});

t.test('the two lists decide as the first matching rule does', async (t) => {
  const spell = (isIpv6, number) => (isIpv6 ? `fd00::${number.toString(16)}` : `10.0.0.${number}`);
  const range = fc
    .tuple(fc.boolean(), fc.nat(15), fc.nat(5))
    .map(([isIpv6, number, free]) => `${spell(isIpv6, number)}/${(isIpv6 ? 128 : 32) - free}`);
  const clients = fc.oneof({ arbitrary: range, weight: 8 }, { arbitrary: fc.constant('all'), weight: 1 });
  const familyOf = (address) => (address.includes(':') ? 'ipv6' : 'ipv4');
  const covers = (text, address) => {
    if (text === 'all' || text === 'unix') return text === 'all';
    const [start, bits = text.includes(':') ? 128 : 32] = text.split('/');
    const list = new BlockList();
    list.addSubnet(start, Number(bits), familyOf(start));
    return list.check(address, familyOf(address));
  };
  await holds(
    t,
    fc.property(
      fc.array(fc.record({ allows: fc.boolean(), clients }), { maxLength: 8 }),
      fc.tuple(fc.boolean(), fc.nat(17)).map((parts) => spell(...parts)),
      (rules, address) => {
        const { allow, deny } = toAddressLists(rules);
        const has = (list) => list.some((text) => covers(text, address));
        const expected = rules.find((rule) => covers(rule.clients, address))?.allows ?? true;
        return (!has(deny) && (!allow || has(allow))) === expected;
      },
    ),
    2000,
  );
});
