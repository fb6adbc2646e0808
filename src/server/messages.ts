// What the primary and its workers say to each other.
import type { NodeState } from '../cluster/node-state.js';
import type { Config, ListenAddress } from '../config/config.js';

export type ToWorker =
  | { readonly type: 'start'; readonly config: Config; readonly state: NodeState }
  | { readonly type: 'state'; readonly state: NodeState }
  | { readonly type: 'refreshed' }
  | { readonly type: 'stop' };

export type ToPrimary =
  | { readonly type: 'loaded' }
  | { readonly type: 'listening'; readonly addresses: readonly ListenAddress[] }
  | { readonly type: 'refresh' }
  | { readonly type: 'failed'; readonly message: string };
