import { canonicalHost, isHost } from '../../util/host.js';
import { isPort, type Endpoint } from '../endpoint.js';
import { badReply } from './errors.js';
import { GROUP_BYTES, readInt64, readText } from './protocol.js';

/** Where a tracker sends an upload. */
export interface UploadTarget {
  readonly group: string;
  readonly server: Endpoint;
  /** 255 leaves the choice to the daemon. */
  readonly storeIndex: number;
}

const HOST_WIDTHS = [15, 45];
const PORT_BYTES = 8;

/** Parses a tracker's reply that names one storage server: a group, an address and a port. */
export function parseStorageAddress(body: Buffer): Endpoint {
  const width = body.length - GROUP_BYTES - PORT_BYTES;
  if (!HOST_WIDTHS.includes(width)) throw badReply('no release names a server in a reply of this length');
  const host = canonicalHost(readText(body, GROUP_BYTES, width));
  const port = readInt64(body, GROUP_BYTES + width);
  if (!isHost(host) || !isPort(port)) throw badReply('the reply does not hold an address and a port');
  return { hosts: [host], port };
}

export function parseUploadTarget(body: Buffer): UploadTarget {
  return {
    group: readText(body, 0, GROUP_BYTES),
    server: parseStorageAddress(body.subarray(0, -1)),
    storeIndex: body.at(-1)!,
  };
}
