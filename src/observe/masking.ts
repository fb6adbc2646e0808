import { replaceIfFound } from '../util/text.js';

const MAX_LOGGED_CHARACTERS = 1024;

const MASKS: readonly (readonly [pattern: RegExp, replacement: string])[] = [
  [/^(\w+:\/\/)[^/?]*@/, '$1'],
  [/((?:token|jwt)(?:=|%(?:25)*3D))[^&]*/gi, '$1***'],
  // A JWT or an md5 token, wherever a wrongly built link has put it. One pattern for both would take three times as long.
  [/eyJ[\w-]*\.[\w.-]*/gi, '***'],
  [/[\dA-Fa-f]{32}/g, '***'],
];

/** A URL with its credentials masked, for a log. */
export function maskedUrl(url: string): string {
  // Masked before it is cut, so that the cut cannot leave most of a token.
  let text = url.slice(0, 2 * MAX_LOGGED_CHARACTERS);
  for (const [pattern, replacement] of MASKS) text = replaceIfFound(text, pattern, replacement);
  return text.slice(0, MAX_LOGGED_CHARACTERS);
}
