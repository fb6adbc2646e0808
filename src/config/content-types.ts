import { describeFailure, readText } from './files.js';
import type { Settings } from './settings.js';
import { isMediaType } from './values.js';

const KEY = 'http.mime_types_filename';
const NGINX_OPENING = /^\s*types\s*\{/;
const NGINX_WORD = /"([^"]*)"|'([^']*)'|([;}])|[^\s;}]+/g;
/** A type, quoted or with its parameters, and then the rest of the line. */
const APACHE_ROW = /^\s*(?:"([^"]*)"|'([^']*)'|([^\s;]+(?:\s*;\s*[\w-]+\s*=\s*(?:"[^"]*"|[^\s;]+))*))(.*)$/s;
/** Anything else is a sign that two rows have run together, or that a parameter has come loose from its type. */
const EXTENSION = /^[^/=;,:*"'{}，；]+$/;

/** A type and its extensions. */
interface Row {
  readonly line: number;
  readonly words: string[];
}

/** Nothing here stops the start: the module took most types from nginx, so many sites never noticed a bad file. */
export function readContentTypes(settings: Settings): Map<string, string> {
  const types = new Map<string, string>();
  const file = settings.get(KEY);
  if (!file) return types;

  let text: string;
  try {
    text = readText(file);
  } catch (error) {
    settings.warn(KEY, `cannot read ${file}: ${describeFailure(error)}. The built-in types apply`);
    return types;
  }

  const [badLines, dottedLines]: [number[], number[]] = [[], []];
  for (const { line, words } of parseRows(text)) {
    const [type = '', ...rest] = words;
    const extensions = rest.map((extension) => extension.replace(/^\./, '').toLowerCase());
    if (!isMediaType(type) || !extensions.every((extension) => EXTENSION.test(extension))) {
      badLines.push(line);
      continue;
    }
    for (const extension of extensions) types.set(extension, type);
    if (extensions.some((extension) => extension.includes('.'))) dottedLines.push(line);
  }

  const warn = ([first, ...others]: number[], outcome: string, why: string): void => {
    const like = others.length > 0 ? `, like ${others.length} more` : '';
    if (first !== undefined) settings.problems.warn(`${file}:${first}`, `${outcome}${like}: ${why}`);
  };
  warn(badLines, 'ignored', 'expected a content type and its extensions');
  warn(dottedLines, 'partly ignored', "only what follows a name's last dot counts as its extension");
  return types;
}

function parseRows(text: string): Row[] {
  const content = text.replace(/#.*/g, '');
  const rows = NGINX_OPENING.test(content) ? nginxRows(content) : apacheRows(content);
  return rows.filter(({ words }) => words.length > 0);
}

function apacheRows(content: string): Row[] {
  return content.split('\n').map((line, index) => {
    // Rows copied from nginx's file keep their semicolon.
    const [, doubleQuoted, singleQuoted, bare, rest = line] = APACHE_ROW.exec(line) ?? [];
    const type = doubleQuoted ?? singleQuoted ?? bare ?? [];
    return { line: index + 1, words: [type, rest.trimEnd().replace(/;$/, '').match(/\S+/g) ?? []].flat() };
  });
}

/** A row runs to its semicolon, over any number of lines. */
function nginxRows(content: string): Row[] {
  const rows: Row[] = [];
  let row: Row | undefined;
  const body = content.replace(NGINX_OPENING, (opening) => opening.replace(/\S/g, ''));
  for (const [index, line] of body.split('\n').entries()) {
    for (const [word, doubleQuoted, singleQuoted, end] of line.matchAll(NGINX_WORD)) {
      if (end) {
        row = undefined;
        continue;
      }
      if (!row) rows.push((row = { line: index + 1, words: [] }));
      row.words.push(doubleQuoted ?? singleQuoted ?? word);
    }
  }
  return rows;
}
