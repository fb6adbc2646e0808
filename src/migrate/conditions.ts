// The `if` blocks whose purpose is known: referer checks, download names, and tests of the method.
import { type Directive, scopesOf } from './nginx/directive.js';
import { Pattern } from './nginx/pcre.js';
import { scriptOf } from './nginx/router.js';

/** The parameters that fdfs-edge takes a download name from. */
const NAME_PARAMETER = /\$\{?arg_(?:attname|filename)\b/;
/** A `filename` or `filename*` whose whole value is one of those parameters. */
const WHOLE_NAME = /^\s*filename\*?\s*=\s*["']?(?:utf-?8'[\w-]*')?\$\{?arg_(?:attname|filename)\}?["']?\s*$/i;

export function isHeader({ args }: Directive, name: string): boolean {
  return args[0]?.toLowerCase() === name;
}

/**
 * Whether an `add_header` gives the download name that fdfs-edge gives anyway. `$arg_filename.pdf` does not, since the
 * name would lose its extension.
 */
export function namesFile(header: Directive): boolean {
  const names = (header.args[1] ?? '').split(';').filter((part) => /filename|\$/i.test(part));
  return (
    isHeader(header, 'content-disposition') &&
    names.length > 0 &&
    names.every((part) => WHOLE_NAME.test(part))
  );
}

/** The words between the brackets. */
function conditionOf({ args }: Directive): string[] {
  const words = [...args];
  words[0] = words[0]?.replace(/^\(/, '') ?? '';
  if (words[0] === '') words.shift();
  const last = words.pop()?.replace(/\)$/, '');
  return last ? [...words, last] : words;
}

/** Undefined unless the condition is about the method alone. */
function holdsForMethod(block: Directive, method: string): boolean | undefined {
  const [variable, operator = '', operand = ''] = conditionOf(block);
  if (variable !== '$request_method' || !/^(?:!?=|!?~\*?)$/.test(operator)) return undefined;
  if (operator.endsWith('=') && operand.includes('$')) return undefined;
  const matches = operator.endsWith('=')
    ? operand === method
    : Pattern.from(operand, operator.endsWith('*'))?.regExp.test(method);
  return matches === undefined ? undefined : matches !== operator.startsWith('!');
}

export function testsOneOf(block: Directive, variables: readonly string[]): boolean {
  return block.name === 'if' && variables.includes(conditionOf(block)[0] ?? '');
}

export function isForOtherMethods(block: Directive): boolean {
  return holdsForMethod(block, 'GET') === false && holdsForMethod(block, 'HEAD') === false;
}

/** As in the usual recipe for CORS, which has a block of headers for each method. */
export function isHeadersForGet(block: Directive): boolean {
  const hasOnlyHeaders = block.children.every(({ name }) => name === 'add_header' || name === 'expires');
  return block.name === 'if' && hasOnlyHeaders && holdsForMethod(block, 'GET') === true;
}

export function isDownloadName(block: Directive): boolean {
  const isForName = (child: Directive): boolean =>
    child.name === 'add_header' && (isHeader(child, 'content-type') || namesFile(child));
  return NAME_PARAMETER.test(conditionOf(block)[0] ?? '') && block.children.every(isForName);
}

function isRefererCheck(block: Directive): boolean {
  const [first] = scriptOf(block);
  const refuses =
    first?.name === 'return' ||
    (first?.name === 'rewrite' && /^\^?\/?(?:\(?\.\*\)?\$?)?$/.test(first.args[0]!));
  return block.name === 'if' && refuses && /^\$invalid_referer(?: = 1)?$/.test(conditionOf(block).join(' '));
}

/** The `if ($invalid_referer)` that decides for a block. The server's runs first, and nginx reuses its result. */
export function refererCheckOf(block: Directive): Directive | undefined {
  const server = scopesOf(block).find(({ name }) => name === 'server')!;
  return [server, block].flatMap(scriptOf).find(isRefererCheck);
}
