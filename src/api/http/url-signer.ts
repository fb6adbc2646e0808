import { createHmac } from 'node:crypto';
import { sameSecret } from '../../access/token.js';
import { ExplainedRefusal } from '../../http/refusal.js';
import { parameter } from '../../http/target.js';
import { unixSeconds } from '../../util/time.js';

/** Logs mask a parameter of this name. */
const PARAMETER = 'token';

/** Signs the URLs of routes that take no bearer token. Whoever holds such a URL can read its claims. */
export class UrlSigner<Claims> {
  readonly #key: Buffer;

  /** Each purpose has its own key, so that a URL made for one is good for no other, and is no JWT. */
  constructor(secret: Buffer, purpose: string) {
    this.#key = createHmac('sha256', secret).update(`fdfs-edge url 1 ${purpose}`).digest();
  }

  /** Gives a query, without the `?`. `expiresAt` is in Unix seconds. */
  sign(claims: Claims, expiresAt: number): string {
    const payload = Buffer.from(JSON.stringify({ exp: expiresAt, claims })).toString('base64url');
    return `${PARAMETER}=${this.#signed(payload)}`;
  }

  /** @throws Refusal unless `query` has claims that were signed for this purpose and have not expired. */
  verify(query: string): Claims {
    const token = parameter(query, PARAMETER) ?? '';
    const payload = token.split('.', 1)[0]!;
    if (!sameSecret(token, this.#signed(payload)))
      throw new ExplainedRefusal('signature', "the URL's signature is missing or wrong");
    const { exp, claims } = JSON.parse(Buffer.from(payload, 'base64url').toString()) as {
      exp: number;
      claims: Claims;
    };
    if (!(unixSeconds() < exp)) throw new ExplainedRefusal('signature', 'the URL has expired');
    return claims;
  }

  #signed(payload: string): string {
    return `${payload}.${createHmac('sha256', this.#key).update(payload).digest('base64url')}`;
  }
}
