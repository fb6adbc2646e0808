// What the admin server tells its page. It is private to the two, and may change with any release.

export interface Status {
  readonly status: 'ok' | 'degraded' | 'failed';
  readonly problems: readonly Problem[];
  readonly workers: number;
  readonly uptimeSeconds: number;
  readonly checks: readonly Check[];
  readonly members: readonly MemberStatus[];
  readonly totals: Totals;
  readonly cache: { bytes: number; files: number; maxBytes: number };
  readonly spool?: { bytes: number; reservedBytes: number; maxBytes: number; uploads: number };
  readonly recent: readonly { at: number; status: number; reason: string; cause: string; path?: string }[];
}

/** `text` says it in English. The other fields let the page say it in another language. */
export type Problem = { readonly text: string } & (
  | { readonly kind: 'stopping' | 'workers' | 'reload' }
  | { readonly kind: 'store'; readonly group: string; readonly index: number }
  | { readonly kind: 'daemon'; readonly group: string }
  | { readonly kind: 'tracker'; readonly number: number; readonly count: number }
  | { readonly kind: 'standing'; readonly group: string; readonly state: string | undefined }
);

export type Check = { readonly target: string; readonly problem?: string; readonly freeBytes?: number } & (
  | { readonly kind: 'store'; readonly group: string; readonly index: number }
  | { readonly kind: 'daemon'; readonly group: string }
  | { readonly kind: 'tracker' }
);

export type Totals = Readonly<Record<'requests' | 'refused' | 'bytes' | 'cacheHits' | 'cacheMisses', number>>;

export interface MemberStatus {
  readonly group: string;
  readonly address: string;
  readonly storageId?: number;
  /** Absent if no tracker lists it. */
  readonly state?: string;
  readonly isSelf: boolean;
  readonly up: boolean;
  readonly troubles: readonly Trouble[];
}

/** A way of reaching a member that is failing. */
export type Trouble = 'http' | 'daemon';
