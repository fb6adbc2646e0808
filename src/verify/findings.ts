/** Something about a store that its operator should know. It is plain data: it crosses threads, and `--json` prints it. */
export interface Finding {
  /** A `note` does not fail the run. */
  readonly kind: 'size' | 'crc' | 'header' | 'unreadable' | 'note';
  readonly group: string;
  /** Absent for a slot, whose header does not hold all of its id. */
  readonly id?: string;
  readonly path: string;
  /** Within a trunk file. */
  readonly offset?: number;
  readonly message: string;
  readonly copies?: readonly Copy[];
}

/** What another member has in place of a damaged file. */
export interface Copy {
  readonly member: string;
  readonly state: 'good' | 'damaged' | 'missing' | 'unknown';
  /** Why the state is unknown. */
  readonly reason?: string;
}

/** A finding as a scan makes it. */
export interface ScanFinding extends Finding {
  /**
   * For a slot: an id rebuilt from its header.
   * A daemon accepts it as the real id, since it compares only the header's fields.
   */
  readonly rebuiltId?: string;
  /** The file is shorter than its id says, which is no fault while a replica is receiving it. */
  readonly isShort?: boolean;
}

export interface ScanCounts {
  /** Files and slots that have the size and CRC of their id. */
  sound: number;
  /** Appenders, slaves, links and metadata, whose names say nothing of their content. */
  unchecked: number;
  /** Files that were arriving, being uploaded or being deleted. */
  changing: number;
  bytes: number;
  /** Directory entries that the scan has passed, and that it expects in all once it has counted them. */
  entries: number;
  expectedEntries: number;
}

export function noCounts(): ScanCounts {
  return { sound: 0, unchecked: 0, changing: 0, bytes: 0, entries: 0, expectedEntries: 0 };
}

export function describeCrcs(actual: number, expected: number, whose: 'id' | 'header'): string {
  const [found, wanted] = [actual, expected].map((crc) => crc.toString(16).padStart(8, '0'));
  return `its CRC is ${found}, and its ${whose} says ${wanted}`;
}
