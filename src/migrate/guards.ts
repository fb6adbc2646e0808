// Finds the directives that can deny a visitor a file. They are called guards here: access rules, `return` and `if`.
import { isForOtherMethods } from './conditions.js';
import { ACCESS_RULE, NO_EFFECT } from './directives.js';
import type { Directive } from './nginx/directive.js';
import { isRedirect, refusalOf, scriptOf } from './nginx/router.js';

/** The variables that come from the request or the client's address. */
const VISITOR_VARIABLE = /\$\{?(?:arg_|args|query_string|http_|cookie_|remote_|host|ssl_)/;

/** The first directive by which a block refuses all visitors, or some. */
export function guardOf(block: Directive): Directive | undefined {
  return refusalOf(block) ?? accessRulesOf(block)[0] ?? scriptOf(block).find(canRefuse);
}

export function accessRulesOf(block: Directive): Directive[] {
  return block.children.filter(isAccessRule);
}

export function isAccessRule(directive: Directive): boolean {
  const { name, args } = directive;
  if (name === 'limit_except') return !exemptsGet(directive);
  return name === 'deny' || (ACCESS_RULE.test(name) && args[0] !== 'off' && !NO_EFFECT.test(name));
}

export function exemptsGet(limitExcept: Directive): boolean {
  return limitExcept.args.some((method) => method.toUpperCase() === 'GET');
}

/** Whether this is an `if` that can answer a GET in place of the file. */
export function canRefuse(step: Directive): boolean {
  const answers = step.children.some(({ name }) =>
    /^return$|_pass$|^(?:access|rewrite|content)_by_lua/.test(name),
  );
  return step.name === 'if' && answers && !isForOtherMethods(step) && !isAboutMissingFile(step);
}

/** Whether this is an `if` that redirects, or rewrites to one fixed path such as a "no hotlinking" picture. */
export function canDivert(step: Directive): boolean {
  return step.children.some(answersOtherwise) && !isForOtherMethods(step) && !isAboutMissingFile(step);
}

/** Whether this is a `return`, or a `rewrite` that redirects or has one fixed target. */
export function answersOtherwise(step: Directive): boolean {
  if (step.name !== 'rewrite') return step.name === 'return';
  return isRedirect(step) || !step.args[1]?.split('?')[0]!.includes('$');
}

/**
 * Whether an `if` tests that the requested file is missing, as `!-f $request_filename` does. A test of a fixed path,
 * or of a path that the visitor names, does not count, since it may be controlling access.
 */
export function isAboutMissingFile({ args }: Directive): boolean {
  const condition = args.join(' ');
  return /^\(\s*!-[fe] .*\$/.test(condition) && !VISITOR_VARIABLE.test(condition);
}
