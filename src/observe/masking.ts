const MAX_LOGGED_CHARACTERS = 1024;

const CREDENTIAL_PARAMETER = /((?:token|jwt)(?:=|%(?:25)*3D))[^&]*/gi;
/** An md5 token or a JWT, wherever a wrongly built link has put it. */
const CREDENTIAL = /[\da-f]{32}|eyJ[\w-]*\.[\w.-]*/gi;
const USER_INFO = /^(\w+:\/\/)[^/?]*@/;

/** A URL with its credentials masked, for a log. */
export function maskedUrl(url: string): string {
  // Masked before it is cut, so that the cut cannot leave most of a token.
  return url
    .slice(0, 2 * MAX_LOGGED_CHARACTERS)
    .replace(USER_INFO, '$1')
    .replace(CREDENTIAL_PARAMETER, '$1***')
    .replace(CREDENTIAL, '***')
    .slice(0, MAX_LOGGED_CHARACTERS);
}
