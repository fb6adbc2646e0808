export type TokenVerdict =
  /** `expiresAt` is the last Unix second in which the link works, or Infinity. */
  | { readonly kind: 'valid'; readonly expiresAt: number }
  | { readonly kind: 'missing' }
  | { readonly kind: 'wrong' }
  | { readonly kind: 'expired'; readonly ageSeconds: number };
