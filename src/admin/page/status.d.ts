// What the admin server tells its page. It is private to the two, and may change with any release.

export interface Status {
  readonly status: 'ok' | 'degraded' | 'failed';
  readonly problems: readonly string[];
  readonly workers: number;
  readonly uptimeSeconds: number;
  readonly checks: readonly { what: string; target: string; problem?: string; freeBytes?: number }[];
  readonly members: readonly MemberStatus[];
  readonly totals: Totals;
  readonly cache: { bytes: number; files: number; maxBytes: number };
  readonly spool?: { bytes: number; reservedBytes: number; maxBytes: number; uploads: number };
  readonly recent: readonly { at: number; status: number; reason: string; cause: string; path?: string }[];
}

export type Totals = Readonly<Record<'requests' | 'refused' | 'bytes' | 'cacheHits' | 'cacheMisses', number>>;

export interface MemberStatus {
  readonly group: string;
  readonly address: string;
  readonly storageId?: number;
  readonly state: string;
  readonly isSelf: boolean;
  readonly up: boolean;
  readonly trouble: string;
}
