import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { KEYS } from '../../dist/config/keys.js';
import { PAGES, parsePage, readPage, resolveLink, ROOT } from './markdown.js';

/** The lookbehind leaves out paths and names such as fdfs-edge.socket. A name may end in `.*`. */
const SETTING = /(?<![\w./-])edge(?:\.\w+)+(?:\.\*)?/g;
/** A file's name, the metadata keys of the upload API, and the typing error in a sample message. */
const NOT_SETTINGS = ['edge.conf', 'edge.owner', 'edge.name', 'edge.name.1', 'edge.fallbak'];

const pages = new Map();
for (const name of PAGES) pages.set(name, await parsePage(readPage(name)));

function brokenLinks(name, page) {
  return page.links.filter((url) => {
    const target = resolveLink(name, url);
    if (!target) return false;
    if (target.anchor === undefined) return !fs.existsSync(path.join(ROOT, target.file));
    return !(target.file === name ? page : pages.get(target.file))?.anchors.includes(target.anchor);
  });
}

function unknownSettings(markdown) {
  const exists = (name) =>
    KEYS.some((key) => (name.endsWith('*') ? key.startsWith(name.slice(0, -1)) : key === name));
  return (markdown.match(SETTING) ?? []).filter((name) => !exists(name) && !NOT_SETTINGS.includes(name));
}

for (const [name, page] of pages) {
  t.test(name, async (t) => {
    t.strictSame(brokenLinks(name, page), [], 'every relative link and anchor resolves');
    t.strictSame(unknownSettings(readPage(name)), [], 'every setting exists');
  });
}

t.test('broken links are found', async (t) => {
  const good = [
    '../README.md',
    '../conf',
    'glossary.md#fastdfss-terms',
    '#1-生成配置edgeconf',
    `#${encodeURIComponent('1-生成配置edgeconf')}`,
    '#again-1',
    'https://example.com/missing.md',
  ];
  const bad = ['README.md', 'glossary.md#missing', 'missing.md#again', '#生成配置', '#again-2', '#comment'];
  const page = await parsePage(
    [
      '## 1. 生成配置：`edge.conf`',
      '## Again',
      '## Again',
      '```sh\n# comment\n[not a link](code.md)\n```',
      ...[...good, ...bad].map((url) => `[a link](${url})`),
      '![a picture](missing.png)',
      '[reference]: reference.md',
    ].join('\n\n'),
  );
  t.strictSame(brokenLinks('docs/sample.md', page), [...bad, 'missing.png', 'reference.md']);
});

t.test('unknown settings are found', async (t) => {
  const good = 'Set `edge.listen = 80`, `edge.s3.*` and edge.api.group. See fdfs-edge.socket.';
  const bad = ['edge.listn', 'edge.api', 'edge.s4.*'];
  t.strictSame(unknownSettings(`${good} 设置${bad.join('、')}`), bad);
});
