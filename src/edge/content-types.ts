import { types as BUILT_IN } from 'mime-types';
import type { ResponseRules } from '../config/config.js';

/** iOS installs an app from its `.plist` manifest only if that comes as XML. OFD is China's format for invoices. */
const MISSING_FROM_TABLE = new Map([
  ['plist', 'application/xml'],
  ['ofd', 'application/ofd'],
]);

/** Types that a browser would run scripts from. */
const ACTIVE = /^(?:text\/(?:html|xml|xsl)|application\/xml|multipart\/[^;]+|[^;]+\+xml)\s*(?:;|$)/i;

/** `text/*`, and the other types in the default of nginx's `charset_types`. */
const TAKES_A_CHARSET = /^(?:text\/|application\/(?:javascript|xml|rss\+xml)\s*(?:;|$))(?!.*;\s*charset=)/i;

/** There is no charset unless the site names one: stored text is as likely to be GBK as UTF-8. */
export function contentTypeOf(extension: string, rules: ResponseRules, storedType?: string): string {
  const type =
    rules.contentTypes.get(extension) ?? builtInType(extension) ?? storedType ?? rules.defaultContentType;
  return rules.charset !== undefined && TAKES_A_CHARSET.test(type)
    ? `${type}; charset=${rules.charset}`
    : type;
}

export function builtInType(extension: string): string | undefined {
  return BUILT_IN[extension] ?? MISSING_FROM_TABLE.get(extension);
}

export function canRunScripts(contentType: string): boolean {
  return ACTIVE.test(contentType);
}
