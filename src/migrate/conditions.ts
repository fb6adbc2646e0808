// The `if` blocks whose purpose is known: referer checks, download names, and tests of the method.
import { type Directive, scopesOf } from './nginx/directive.js';
import { Pattern } from './nginx/pcre.js';
import { scriptOf } from './nginx/router.js';

/** The parameters that fdfs-edge takes a download name from. */
export const NAME_PARAMETER = /\$\{?arg_(?:attname|filename)\b/;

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
  const namesFile = ({ name, args: [header = '', value = ''] }: Directive): boolean =>
    name === 'add_header' &&
    (/^content-type$/i.test(header) || (/^content-disposition$/i.test(header) && NAME_PARAMETER.test(value)));
  return NAME_PARAMETER.test(conditionOf(block)[0] ?? '') && block.children.every(namesFile);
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
