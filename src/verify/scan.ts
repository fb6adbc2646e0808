import type fs from 'node:fs';
import { describeFailure } from '../config/files.js';
import { codeOf } from '../util/errors.js';
import type { ScanCounts, ScanFinding } from './findings.js';
import type { Reader } from './reader.js';
import type { Directory } from './walk.js';

/** What the checks of one disk share. */
export interface Scan {
  readonly reader: Reader;
  readonly extensionLength: number;
  readonly counts: ScanCounts;
  report(finding: ScanFinding): void;
}

/** Runs `check` with a file open in the reader. A file that cannot be read is reported, unless it has been deleted. */
export function withStoredFile(
  scan: Scan,
  { group, path: parent }: Directory,
  { name, id }: { name: string; id?: string },
  check: (stats: fs.Stats, path: string) => void,
): void {
  const path = `${parent}/${name}`;
  try {
    scan.reader.withFile(path, (stats) => check(stats, path));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') scan.counts.changing++;
    else scan.report({ ...unreadable(group, path, error), id });
  }
}

/** Rethrows an error that is not the system's, which would be a bug. */
export function unreadable(group: string, path: string, error: unknown): ScanFinding {
  if (!(error instanceof Error && 'syscall' in error)) throw error;
  const message = `it cannot be read: ${describeFailure(error)} (${codeOf(error)})`;
  return { kind: 'unreadable', group, path, message };
}
