import path from 'node:path';
import type { Config } from '../config/config.js';
import { parseFileId, storeName, type FileId } from '../fastdfs/file-id.js';
import { isPacked, slotHeaderBytes, slotHolds, trunkFileName, type PackedId } from '../fastdfs/trunk.js';
import { andThen, run, wait, type Eventual, type Steps } from '../util/eventual.js';
import { Disks, type Disk } from './disk.js';
import { Miss } from './miss.js';
import { NODE_FILE_CALLS } from './node-file-calls.js';
import type { OpenFile } from './open-file.js';

/** Where a file's bytes are. The receiver releases `file`. */
export interface Location {
  /** The id that describes the bytes. Behind a link, it is the target's. */
  readonly id: FileId;
  readonly file: OpenFile;
  readonly offset: number;
  readonly size: number;
  /** Whether the bytes were reached through a link. */
  readonly linked: boolean;
  readonly isSlot: boolean;
}

export function describeLocation({ id, file, isSlot }: Pick<Location, 'id' | 'file' | 'isSlot'>): string {
  return isSlot ? `the slot at ${id.slot!.offset} of ${file.path}` : file.path;
}

/** Trunk files that stay open from one request to the next. */
export interface Trunks {
  /** The caller releases it. */
  takeTrunk(path: string): OpenFile | undefined;
  keepTrunk(trunk: OpenFile): void;
}

interface Link {
  readonly logicName: string;
  /** For the log. */
  readonly description: string;
}

const MAX_LINKS = 2;
export const MAX_LOGIC_NAME_BYTES = 160;
const LINK_TARGET = /^(.*)\/data\/((?:\d{6}\/)?[^/]+\/[^/]+\/[^/]+)$/;

/** Finds the bytes of an id in the store paths: in a file of their own, in a trunk, or behind a link. */
export class StoreLayout {
  readonly #disks: ReadonlyMap<string, readonly Disk[]>;

  constructor(
    private readonly config: Config,
    disks = new Disks({ calls: NODE_FILE_CALLS }),
    private readonly trunks?: Trunks,
  ) {
    this.#disks = new Map(
      config.groups.map((group) => [group.name, group.storePaths.map((root) => disks.at(root))]),
    );
  }

  /** `isRecheck` says that the file was cached until now. */
  locate(id: FileId, isRecheck = false, linksFollowed = 0): Eventual<Location | Miss> {
    const disks = this.#disks.get(id.group);
    if (!disks) return new Miss(`group ${id.group} is not stored here (group_name, group_count)`);
    const disk = disks[id.storeIndex];
    if (!disk)
      return new Miss(`the id needs store_path${id.storeIndex}, but store_path_count is ${disks.length}`);

    const found = isPacked(id)
      ? run(this.#inTrunk(disk, id, isRecheck))
      : this.#inOwnFile(disk, id, isRecheck);
    return andThen(found, (result) =>
      'logicName' in result ? this.#follow(result, id.group, isRecheck, linksFollowed) : result,
    );
  }

  #follow(link: Link, group: string, isRecheck: boolean, linksFollowed: number): Eventual<Location | Miss> {
    const target = linksFollowed < MAX_LINKS ? linkTarget(link.logicName, group, this.config) : undefined;
    if (!target) return new Miss(`${link.description}, which is not a file in a store path`);
    return andThen(this.locate(target, isRecheck, linksFollowed + 1), (found) =>
      found instanceof Miss ? found : { ...found, linked: true },
    );
  }

  #inOwnFile(disk: Disk, id: FileId, isRecheck: boolean): Eventual<Location | Miss | Link> {
    const filePath = disk.dataPath + id.logicName.slice('M00'.length);
    return andThen(disk.open(filePath, isRecheck), (file): Eventual<Location | Miss | Link> => {
      if (file === 'absent') return new Miss(`there is no file ${filePath}`);
      if (file === 'link') return this.#readLink(disk, filePath, id);
      return { id, file, offset: 0, size: file.status.size, linked: false, isSlot: false };
    });
  }

  async #readLink(disk: Disk, filePath: string, id: FileId): Promise<Link | Miss> {
    const target = await disk.readLink(filePath);
    if (target === undefined) return new Miss(`there is no file ${filePath}`);
    const logicName = this.#logicNameOf(path.resolve(path.dirname(filePath), target), id);
    return { logicName, description: `${filePath} is a link to ${target}` };
  }

  /**
   * The daemon writes links with absolute targets. Reading one as an id keeps it inside the stores,
   * and keeps it working where a store has moved or is mounted under another path.
   */
  #logicNameOf(target: string, link: FileId): string {
    const [, root, rest] = LINK_TARGET.exec(target) ?? [];
    const named = this.#disks.get(link.group)!.findIndex((disk) => disk.storePath === root);
    const index = named < 0 ? link.storeIndex : named;
    return `${storeName(index)}/${rest}`;
  }

  *#inTrunk(disk: Disk, id: PackedId, isRecheck: boolean): Steps<Location | Miss | Link> {
    const trunkPath = `${disk.dataPath}/${id.directory}/${trunkFileName(id.slot)}`;
    const kept = this.trunks?.takeTrunk(trunkPath);
    const trunk = kept ?? (yield* wait(disk.open(trunkPath, isRecheck)));
    if (!kept && typeof trunk !== 'string') this.trunks?.keepTrunk(trunk);
    const found =
      typeof trunk === 'string' ? new Miss(`there is no trunk file ${trunkPath}`) : yield* inSlot(trunk, id);
    if (!(found instanceof Miss)) return found;
    // A slave of a packed file is a file of its own, and its name can look just like a packed one's.
    const slave = yield* wait(this.#inOwnFile(disk, id, isRecheck));
    return slave instanceof Miss ? found : slave;
  }
}

/** Takes over the caller's reference to `trunk`. */
function* inSlot(trunk: OpenFile, id: PackedId): Steps<Location | Miss | Link> {
  const offset = id.slot.offset + slotHeaderBytes(id);
  const location = { id, file: trunk, offset, size: id.size, linked: false, isSlot: true };
  try {
    const header = Buffer.allocUnsafe(slotHeaderBytes(id));
    const length = yield* wait(trunk.read(header, id.slot.offset));
    const holds = length < header.length ? 'nothing' : slotHolds(header, id);
    if (holds === 'file') return (trunk.hold(), location);
    if (holds !== 'link') return new Miss(`${describeLocation(location)} holds ${holds}`);
    const name = Buffer.alloc(Math.min(id.size, MAX_LOGIC_NAME_BYTES));
    yield* wait(trunk.read(name, offset));
    return { logicName: name.toString('latin1'), description: `${describeLocation(location)} is a link` };
  } finally {
    trunk.release();
  }
}

function linkTarget(logicName: string, group: string, { urls }: Config): FileId | undefined {
  try {
    return parseFileId(`${group}/${logicName}`, { ...urls, datedPaths: true });
  } catch {
    return undefined;
  }
}
