/** One line of `storage_ids.conf`, whether it came from that file or from a tracker. */
export interface StorageId {
  readonly id: number;
  readonly group: string;
  /** One or two addresses or host names. IPv6 addresses have no brackets. */
  readonly hosts: readonly string[];
  /** The daemon's port, if the line gives one. */
  readonly port?: number;
  /** False for `rw=write` and `rw=none`: clients must not be sent there to read. */
  readonly readable: boolean;
}
