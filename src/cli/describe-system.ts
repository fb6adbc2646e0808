import type { Config } from '../config/config.js';
import { loadNative } from '../native/native.js';
import { describeStorePath } from '../store/disk-access.js';
import { NODE_FILE_CALLS } from '../store/node-file-calls.js';

/** Lines that say which sockets will be used on this machine, and how each store path will be read. */
export async function describeSystem({ sendfile, groups }: Config): Promise<string[]> {
  const access = await loadNative(sendfile);
  const sockets = access.native
    ? 'sockets: native, in an epoll set of our own'
    : `sockets: Node's, and no sendfile, because ${access.whyNot}`;
  const calls = access.native?.files ?? NODE_FILE_CALLS;
  const storePaths = groups.flatMap((group) => group.storePaths);
  return [sockets, ...(await Promise.all(storePaths.map((path) => describeStorePath(path, calls))))];
}
