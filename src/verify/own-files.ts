// Checks the files that are not packed in a trunk.
import fs from 'node:fs';
import { FIELDS_LENGTH, likelyExtensionLength, parseFileId, type FileId } from '../fastdfs/file-id.js';
import { METADATA_ENDING } from '../fastdfs/naming.js';
import { describeCrcs, type ScanFinding } from './findings.js';
import { withStoredFile, type Scan } from './scan.js';
import { entriesOf, type Directory } from './walk.js';

/** A file that is not what its name says. It is damaged, unless it is a slave whose name looks like a master's. */
export interface Mismatch {
  readonly id: FileId;
  readonly finding: ScanFinding;
}

/** A daemon drops an upload that has been silent for its `network_timeout`, which is a minute in the sample file. */
const MAX_UPLOAD_PAUSE_MS = 600_000;
/** An upload's request has 25 bytes before the content, and a slave's has up to about 200. */
const MAX_REQUEST_HEAD_BYTES = 256;

/** The scans that have noted a wrong `edge.extension_length`, which is worth saying once. */
const noted = new WeakSet<Scan>();

/** Anything that is named neither as an id nor as its metadata is not FastDFS's, and is passed over. */
export function checkOwnFile(scan: Scan, directory: Directory, entry: fs.Dirent): Mismatch | undefined {
  const { name } = entry;
  const isMetadata = name.endsWith(METADATA_ENDING);
  const text = `${directory.idPrefix}/${isMetadata ? name.slice(0, -METADATA_ENDING.length) : name}`;
  const id = idOf(text, scan.extensionLength);
  if (!id) return undefined;
  if (entry.isSymbolicLink()) {
    scan.counts.unchecked++; // Its target is checked under its own name.
    return undefined;
  }

  let mismatch: Mismatch | undefined;
  withStoredFile(scan, directory, { name, id: isMetadata ? undefined : text }, (stats, path) => {
    if (!stats.isFile()) {
      scan.report({
        kind: 'unreadable',
        group: id.group,
        id: text,
        path,
        message: 'it is not a regular file',
      });
    } else if (isMetadata) {
      readThrough(scan, stats);
    } else if (id.kind === 'normal') {
      mismatch = compare(scan, id, stats, path);
    } else if (!isOfRebuiltDaemon(scan, id, stats, path)) {
      // That includes a name of the trunk kind: with a file of its own, it is a packed file's slave.
      readThrough(scan, stats);
    }
  });
  return mismatch;
}

/**
 * Reports the mismatches that are not slaves.
 * It takes a batch, because finding their masters means listing the directory.
 */
export function reportMismatches(scan: Scan, directory: Directory, mismatches: readonly Mismatch[]): void {
  if (mismatches.length === 0) return;
  const familyOf = (name: string): string => name.slice(0, FIELDS_LENGTH);
  const ids = new Map(mismatches.map(({ id }) => [familyOf(id.name), id]));
  const crcMismatches = new Set(
    mismatches.flatMap(({ id, finding }) => (finding.kind === 'crc' ? id.name : [])),
  );

  // Of the files that share an id's fields, the master is the one that fits them best.
  const [withSoundMaster, withWholeMaster] = [new Set<string>(), new Set<string>()];
  for (const { name } of entriesOf(directory.path)) {
    const id = ids.get(familyOf(name));
    if (id?.name.length !== name.length) continue;
    const fit = crcMismatches.has(name) ? 'size' : fitOf(scan, `${directory.path}/${name}`, id);
    if (fit === 'crc') withSoundMaster.add(familyOf(name));
    if (fit) withWholeMaster.add(familyOf(name));
  }

  for (const { id, finding } of mismatches) {
    const isSlave = (finding.kind === 'crc' ? withSoundMaster : withWholeMaster).has(familyOf(id.name));
    if (isSlave)
      withStoredFile(scan, directory, { name: id.name, id: id.text }, (stats) => readThrough(scan, stats));
    else if (fs.existsSync(finding.path)) scan.report(finding);
    else scan.counts.changing++; // It may have been a slave, deleted with its master.
  }
}

/** How much of `id` a file matches: its size, or its CRC too. */
function fitOf({ reader }: Scan, path: string, { size, crc32 }: FileId): 'size' | 'crc' | undefined {
  try {
    return reader.withFile(path, (stats) => {
      if (stats.size !== size) return undefined;
      return reader.crcOf(0, size, crc32) === crc32 ? 'crc' : 'size';
    });
  } catch {
    return undefined; // It is reported when its own turn comes.
  }
}

function compare(scan: Scan, id: FileId, stats: fs.Stats, path: string): Mismatch | undefined {
  const crc = stats.size === id.size ? scan.reader.crcOf(0, stats.size, id.crc32) : undefined;
  if (crc === id.crc32) {
    scan.counts.sound++;
    return undefined;
  }
  const isShort = stats.size < id.size!;
  if ((isShort && isPausedUpload(stats)) || hasChanged(scan, stats, path)) {
    scan.counts.changing++;
    return undefined;
  }
  const where = { group: id.group, id: id.text, path };
  const finding: ScanFinding =
    crc === undefined
      ? { kind: 'size', ...where, message: `it has ${stats.size} bytes, and its id says ${id.size}`, isShort }
      : { kind: 'crc', ...where, message: describeCrcs(crc, id.crc32, 'id') };
  return { id, finding };
}

/**
 * A daemon writes an upload under a name like an id, with the whole size and a random CRC, and renames it at the end.
 * It writes one full `buff_size` of the request at a time, so between writes the file ends just short of a whole KB.
 */
function isPausedUpload({ size, mtimeMs }: fs.Stats): boolean {
  const shortBy = -size & 1023;
  const endsWithBuffer = size > 4096 && shortBy > 0 && shortBy <= MAX_REQUEST_HEAD_BYTES;
  return endsWithBuffer && Date.now() - mtimeMs < MAX_UPLOAD_PAUSE_MS;
}

function hasChanged({ reader }: Scan, before: fs.Stats, path: string): boolean {
  reader.settle();
  const after = fs.lstatSync(path, { throwIfNoEntry: false });
  return after?.ino !== before.ino || after.size !== before.size || after.mtimeMs !== before.mtimeMs;
}

/** Under a wrong `edge.extension_length` every file looks like a slave, and a store would pass without a check. */
function isOfRebuiltDaemon(scan: Scan, slave: FileId, stats: fs.Stats, path: string): boolean {
  const length = noted.has(scan) ? undefined : likelyExtensionLength(slave);
  const id = length && idOf(slave.text, length);
  if (!id || id.size !== stats.size || scan.reader.crcOf(0, id.size, id.crc32) !== id.crc32) return false;
  noted.add(scan);
  scan.counts.unchecked++;
  const message = `files named like this one are checked only with edge.extension_length = ${length}`;
  scan.report({ kind: 'note', group: id.group, path, message });
  return true;
}

/** There is nothing to compare it with, but a bad sector will show. */
function readThrough({ reader, counts }: Scan, { size }: fs.Stats): void {
  reader.forEachChunk(0, size);
  counts.unchecked++;
}

function idOf(text: string, extensionLength: number): FileId | undefined {
  try {
    return parseFileId(text, { datedPaths: true, extensionLength });
  } catch {
    return undefined;
  }
}
