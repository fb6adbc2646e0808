import { describeFailure, readText } from './files.js';
import type { Settings } from './settings.js';
import { isMediaType } from './values.js';

const KEY = 'http.mime_types_filename';
const NGINX_OPENING = /^\s*types\s*\{/;
const NGINX_WORD = /"([^"]*)"|'([^']*)'|([;}])|[^\s;}]+/g;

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

  const badLines = [];
  for (const { line, words } of parseRows(text)) {
    const [type = '', ...extensions] = words;
    if (!isMediaType(type)) badLines.push(line);
    else for (const extension of extensions) types.set(extension.replace(/^\./, '').toLowerCase(), type);
  }
  if (badLines.length > 0) {
    const others = badLines.length > 1 ? `, like ${badLines.length - 1} more` : '';
    settings.problems.warn(
      `${file}:${badLines[0]}`,
      `ignored${others}: expected a content type and its extensions`,
    );
  }
  return types;
}

function parseRows(text: string): Row[] {
  const content = text.replace(/#.*/g, '');
  const rows = NGINX_OPENING.test(content) ? nginxRows(content) : apacheRows(content);
  return rows.filter(({ words }) => words.length > 0);
}

function apacheRows(content: string): Row[] {
  // Rows copied from nginx's file keep their semicolon.
  return content.split('\n').map((line, index) => ({
    line: index + 1,
    words: line.trimEnd().replace(/;$/, '').match(/\S+/g) ?? [],
  }));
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
