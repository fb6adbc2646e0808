// What signed links are checked against.

export interface AntiSteal {
  /** Absent when only JWTs are accepted. */
  readonly secret?: Buffer;
  readonly oldSecrets: readonly Buffer[];
  readonly ttlSeconds: number;
  readonly failPicture?: { readonly bytes: Buffer; readonly extension: string };
  /** `name` is in lower case. `value` has one character per byte, as header values do. */
  readonly bypassHeader?: { readonly name: string; readonly value: string };
}

export interface JwtKey {
  readonly algorithm: 'HS256' | 'RS256' | 'ES256';
  /** A secret, or a public key as PEM. */
  readonly key: Buffer;
}
