import { types as BUILT_IN } from 'mime-types';
import type { ResponseRules } from '../config/config.js';

/** Types that a browser would run scripts from. */
const ACTIVE = /^(?:text\/(?:html|xml|xsl)|application\/xml|multipart\/[^;]+|[^;]+\+xml)\s*(?:;|$)/i;

/** No charset is added: stored text is as likely to be GBK as UTF-8. */
export function contentTypeOf(extension: string, rules: ResponseRules, storedType?: string): string {
  return rules.contentTypes.get(extension) ?? BUILT_IN[extension] ?? storedType ?? rules.defaultContentType;
}

export function canRunScripts(contentType: string): boolean {
  return ACTIVE.test(contentType);
}
