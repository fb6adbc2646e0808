// A translation has the same commands, inline code, links and number of headings as its English page.
import path from 'node:path';
import t from 'tap';
import { PAGES, parsePage, readPage, resolveLink } from './markdown.js';

const CHINESE = /\.zh-CN\.md$/;
/** FastDFS's `#include` and `#@directory` have no space after the `#`, and are not comments. */
const COMMENT = /(?:^|\s)(?:#|\/\/) .*/;

const englishOf = (name) => name.replace(CHINESE, '.md');

const translations = PAGES.filter((name) => CHINESE.test(name));
const pages = new Map();
for (const name of [...translations, ...translations.map(englishOf)])
  pages.set(name, await parsePage(readPage(name)));

/** One line for each way in which `translation`, the page at `name`, differs from the English. */
function differences(name, translation) {
  const [english, chinese] = [
    factsOf(englishOf(name), pages.get(englishOf(name))),
    factsOf(name, translation),
  ];
  return [
    ...without(english, chinese).map((fact) => `only in English: ${fact}`),
    ...without(chinese, english).map((fact) => `only in Chinese: ${fact}`),
  ];
}

/** Sentences are reordered in translation, so only the code blocks have to keep their order. */
function factsOf(name, page) {
  return [
    `${page.anchors.length} headings`,
    ...page.codeBlocks.map(({ language, text }, index) => `block ${index + 1} (${language}) ${codeOf(text)}`),
    ...page.inlineCode.map((code) => `code ${code}`),
    ...page.links.map((url) => `link ${targetOf(name, page, url)}`),
  ];
}

function codeOf(block) {
  const lines = block.split('\n').map((line) => line.replace(COMMENT, '').trimEnd());
  return lines.filter(Boolean).join('\n');
}

/** A link to a translated page stands for the English page, and its anchor for the heading at the same position. */
function targetOf(name, page, url) {
  const target = resolveLink(name, url);
  if (!target) return url;
  const file = englishOf(target.file);
  if (target.anchor === undefined) return file;
  const position = (target.file === name ? page : pages.get(target.file))?.anchors.indexOf(target.anchor);
  return `${file}#${pages.get(file)?.anchors[position] ?? target.anchor}`;
}

/** Each item of `others` cancels one equal item, so a name that is wrong in only one place shows. */
function without(items, others) {
  const left = [...items];
  for (const other of others) if (left.includes(other)) left.splice(left.indexOf(other), 1);
  return left;
}

for (const name of translations) {
  t.test(name, async (t) => {
    t.strictSame(differences(name, pages.get(name)), [], 'it matches the English page');
    t.ok(pages.get(name).links.includes(path.basename(englishOf(name))), 'it links to the English page');
    t.ok(pages.get(englishOf(name)).links.includes(path.basename(name)), 'the English page links to it');
  });
}

t.test('a change to one page of a pair is found', async (t) => {
  const name = 'docs/moving-from-the-module.zh-CN.md';
  const markdown = readPage(name);
  const before = differences(name, pages.get(name));
  const causedBy = async (from, to) => {
    t.ok(markdown.includes(from), `the page has ${from}`);
    return without(differences(name, await parsePage(markdown.replace(from, to))), before).join('\n');
  };

  for (const [what, from, to, expected] of [
    ['a command', 'nginx -s stop', 'nginx -s quit', /only in Chinese: block .* nginx -s quit/],
    ['a flag', '--behind-nginx', '--behind', /only in English: block .*--behind-nginx/],
    ['a command made a comment', 'systemctl enable', '# systemctl enable', /only in English: block/],
    ['one use of a setting', '`edge.peer_port`', '`edge.peers`', /only in English: code edge.peer_port/],
    ['a link', '(compare.md)', '(migrate.md)', /only in English: link docs\/compare.md/],
    ['an anchor', '.md#upgrading', '.md#signals', /only in Chinese: link docs\/operations.md#signals/],
    ['a Chinese anchor', '(#保留-nginx-做前置代理)', '(#集群)', /only in Chinese: link .*#the-cluster/],
    ['a heading', '### 集群', '集群', /only in English: \d+ headings/],
  ]) {
    t.match(await causedBy(from, to), expected, what);
  }
  t.equal(await causedBy('# 同时取消', '# 并且取消'), '', 'a comment may change');
});
