// What the primary and its workers say to each other.
import type { NodeState } from '../cluster/node-state.js';
import type { Config, ListenAddress } from '../config/config.js';
import type { Report } from '../observe/report.js';

/** A crash loses at most this much of a worker's counts. */
export const REPORT_EVERY_MS = 1000;

/** A worker is started with the public listeners, after its standard streams and its channel. */
export const FIRST_LISTENER_FD = 4;

export interface Start {
  readonly type: 'start';
  readonly config: Config;
  readonly state: NodeState;
  /** Of the listeners, in the order of their descriptors. */
  readonly addresses: readonly ListenAddress[];
}

export type Update =
  | { readonly type: 'configure'; readonly config: Config; readonly state: NodeState }
  | { readonly type: 'state'; readonly state: NodeState }
  | { readonly type: 'reopen' };

export type ToWorker =
  | Start
  | Update
  | { readonly type: 'refreshed' }
  | { readonly type: 'collect' }
  | { readonly type: 'stop'; readonly graceMs: number };

export type ToPrimary =
  | { readonly type: 'loaded' }
  | { readonly type: 'listening' }
  | { readonly type: 'failed'; readonly message: string }
  | { readonly type: 'exiting' }
  | { readonly type: 'refresh' }
  | { readonly type: 'report'; readonly report: Report };
