import type { StorageRecord } from '../fastdfs/client/tracker.js';
import type { StorageId } from '../fastdfs/storage-ids.js';

/** What is known of the cluster and of this node. It is plain data, because the primary sends it to its workers. */
export interface NodeState {
  /** The trackers' last good answer. Absent until there has been one. */
  readonly view?: ClusterView;
  /** Whether the first round of questions to the trackers and DNS is still under way. */
  readonly starting: boolean;
  /** Whether the node has been told to stop. */
  readonly stopping: boolean;
  /** The addresses of the host names that members are listed by. */
  readonly resolved: ReadonlyMap<string, readonly string[]>;
  readonly interfaces: readonly string[];
  readonly health: Health;
}

export interface ClusterView {
  readonly syncDelaySeconds?: number;
  readonly storageIds: readonly StorageId[];
  readonly groups: ReadonlyMap<string, readonly StorageRecord[]>;
}

export interface Health {
  readonly stores: readonly (Check & {
    readonly group: string;
    readonly index: number;
    readonly freeBytes?: number;
  })[];
  readonly daemons: readonly (Check & { readonly group: string })[];
  readonly trackers: readonly Check[];
}

export interface Check {
  /** A path or an address. */
  readonly target: string;
  /** Absent while all is well. */
  readonly problem?: string;
}

/** Where a serving process gets the state from: a monitor of its own, or the primary's. */
export interface StateFeed {
  readonly current: NodeState;
  /** Asks the trackers now, unless they were just asked. Resolves when `current` has their answer, if one is coming. */
  refresh(): Promise<void>;
}
