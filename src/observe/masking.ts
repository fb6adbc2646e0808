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
  for (const [pattern, replacement] of MASKS) text = replaced(text, pattern, replacement);
  return text.slice(0, MAX_LOGGED_CHARACTERS);
}

/** Most URLs have nothing to mask, and a search finds that out much sooner than `replace` does. */
function replaced(text: string, pattern: RegExp, replacement: string): string {
  return text.search(pattern) < 0 ? text : text.replace(pattern, replacement);
}
