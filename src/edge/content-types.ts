import { types as BUILT_IN } from 'mime-types';
import type { ResponseRules } from '../config/config.js';

/** Types that a browser would run scripts from. */
const ACTIVE = /^(?:text\/(?:html|xml|xsl)|application\/xml|multipart\/[^;]+|[^;]+\+xml)\s*(?:;|$)/i;

/** Text, and the types that nginx's `charset_types` has under other names. */
const TAKES_A_CHARSET = /^(?:text\/|application\/(?:javascript|xml|rss\+xml)\s*(?:;|$))(?!.*;\s*charset=)/i;

/** There is no charset unless the site names one: stored text is as likely to be GBK as UTF-8. */
export function contentTypeOf(extension: string, rules: ResponseRules, storedType?: string): string {
  const type =
    rules.contentTypes.get(extension) ?? BUILT_IN[extension] ?? storedType ?? rules.defaultContentType;
  return rules.charset !== undefined && TAKES_A_CHARSET.test(type)
    ? `${type}; charset=${rules.charset}`
    : type;
}

export function canRunScripts(contentType: string): boolean {
  return ACTIVE.test(contentType);
}
