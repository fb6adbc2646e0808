// Reads the repository's Markdown with the parser that Prettier formats it with.
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { parsers } from 'prettier/plugins/markdown';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The pages in the root and in docs/, by their paths from the root. */
export const PAGES = ['.', 'docs'].flatMap((directory) =>
  fs
    .readdirSync(path.join(ROOT, directory))
    .filter((name) => name.endsWith('.md'))
    .map((name) => path.posix.join(directory, name)),
);

export function readPage(name) {
  return fs.readFileSync(path.join(ROOT, name), 'utf8');
}

export async function parsePage(markdown) {
  const nodes = flatten(await parsers.markdown.parse(markdown, {}));
  const ofType = (...types) => nodes.filter(({ type }) => types.includes(type));
  return {
    anchors: anchorsOf(ofType('heading')),
    links: ofType('link', 'image', 'definition').map(({ url }) => url),
    inlineCode: ofType('inlineCode').map(({ value }) => value.replaceAll('\n', ' ')),
    codeBlocks: ofType('code').map(({ lang, value }) => ({ language: lang, text: value })),
  };
}

/** Where a link on the page `from` leads, or undefined if it leaves the repository. */
export function resolveLink(from, url) {
  if (/^[a-z][a-z\d+.-]*:/i.test(url)) return undefined;
  const [file, anchor] = url.split('#').map(decodeURIComponent);
  return { file: file ? path.posix.join(path.posix.dirname(from), file) : from, anchor };
}

function flatten(node) {
  return [node, ...(node.children ?? []).flatMap(flatten)];
}

/** As GitHub makes them: letters of any script stay, punctuation goes, and a repeated heading is numbered. */
function anchorsOf(headings) {
  const slugs = headings.map((heading) =>
    flatten(heading)
      .map(({ value }) => value ?? '')
      .join('')
      .toLowerCase()
      .replace(/[^\p{L}\p{M}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier > 0 ? `${slug}-${earlier}` : slug;
  });
}
