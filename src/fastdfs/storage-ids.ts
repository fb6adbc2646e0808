import { isPort, splitEndpoint } from './endpoint.js';
import { MAX_STORAGE_ID } from './file-id.js';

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

interface ParsedStorageIds {
  readonly ids: StorageId[];
  readonly problems: { line: number; message: string }[];
}

const READABLE_BY_OPTION = new Map([
  ['rw=both', true],
  ['rw=all', true],
  ['rw=read', true],
  ['rw=readonly', true],
  ['rw=write', false],
  ['rw=writeonly', false],
  ['rw=none', false],
]);

/** Reads lines of `id group host[,host2][:port] [rw=MODE]`. A bad line costs only itself, and is never quoted. */
export function parseStorageIds(text: string): ParsedStorageIds {
  const parsed: ParsedStorageIds = { ids: [], problems: [] };
  const lineOfId = new Map<number, number>();

  for (const [index, content] of text.split(/\r\n?|\n/).entries()) {
    const line = index + 1;
    // No field can hold a #, so one can only start a comment.
    const fields = content.replace(/(?:^|\s)#.*/s, '').match(/\S+/g);
    if (!fields) continue;

    const entry = parseFields(fields);
    if (typeof entry === 'string') {
      parsed.problems.push({ line, message: entry });
    } else if (lineOfId.has(entry.id)) {
      parsed.problems.push({ line, message: `id ${entry.id} is already on line ${lineOfId.get(entry.id)}` });
    } else {
      lineOfId.set(entry.id, line);
      parsed.ids.push(entry);
    }
  }
  return parsed;
}

/** The entry, or what is wrong with it. */
function parseFields([id, group, address, option = 'rw=both', ...rest]: string[]): StorageId | string {
  if (!id || !group || !address || rest.length > 0) {
    return 'expected "id group host[,host2][:port] [rw=MODE]"';
  }
  if (!/^[1-9]\d*$/.test(id) || Number(id) > MAX_STORAGE_ID) {
    return `the id must be a number from 1 to ${MAX_STORAGE_ID}, with no leading zero`;
  }
  const endpoint = splitEndpoint(address);
  if (!endpoint) return `the address of ${id} must be host[,host2][:port], with IPv6 in brackets`;
  const readable = READABLE_BY_OPTION.get(option.toLowerCase());
  if (readable === undefined) {
    return `the option of ${id} must be one of ${[...READABLE_BY_OPTION.keys()].join(', ')}`;
  }

  // FastDFS does not check the port, and several releases ship a sample with port 100002.
  const { hosts, port = 0 } = endpoint;
  return { id: Number(id), group, hosts, ...(isPort(port) && { port }), readable };
}
