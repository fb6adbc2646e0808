// What the primary and its workers say to each other.
import type { NodeState } from '../cluster/node-state.js';
import type { Config, ListenAddress } from '../config/config.js';
import type { Report } from '../observe/report.js';

/** A crash loses at most this much of a worker's counts. */
export const REPORT_EVERY_MS = 1000;

export type Update =
  /** The first one starts the worker. */
  | { readonly type: 'configure'; readonly config: Config; readonly state: NodeState }
  | { readonly type: 'state'; readonly state: NodeState }
  | { readonly type: 'reopen' };

export type ToWorker =
  | Update
  | { readonly type: 'refreshed' }
  | { readonly type: 'collect' }
  | { readonly type: 'stop'; readonly graceMs: number };

export type ToPrimary =
  | { readonly type: 'loaded' }
  | { readonly type: 'listening'; readonly addresses: readonly ListenAddress[] }
  | { readonly type: 'failed'; readonly message: string }
  | { readonly type: 'refresh' }
  | { readonly type: 'report'; readonly report: Report };
