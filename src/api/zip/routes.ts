import { setMaxListeners } from 'node:events';
import { contentDisposition } from '../../edge/download-name.js';
import { Refusal, uncachedReply } from '../../http/refusal.js';
import type { ByteStream, Reply } from '../../http/reply.js';
import type { Representation } from '../../http/representation.js';
import { baseName } from '../files/names.js';
import { jsonReply } from '../http/json.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import { archiveOf } from './archive.js';
import { Capacity } from './capacity.js';
import { Links } from './links.js';
import { contentsOf, forgetMissing, type Contents } from './members.js';
import { safeSegment } from './names.js';
import { readOrder, type Order } from './order.js';

const DOWNLOAD_PATH = '/api/zip/download';
/** Each file that is being read ahead watches for the client to leave. */
const MAX_WATCHERS = 64;

interface Zip {
  readonly order: Order;
  readonly fileCount: number;
  readonly missing: Contents['missing'];
  readonly archive: ByteStream;
  readonly release: () => void;
}

export function zipRoutes(services: Services): Route[] {
  const capacity = new Capacity();
  const links = new Links(services);

  /** Does all that can fail before the first byte. The order is loaded only once there is room for it. */
  async function prepare({ request }: Call, caller: Caller, load: () => Promise<Order>): Promise<Zip> {
    const share = capacity.take();
    try {
      setMaxListeners(MAX_WATCHERS, request.client.gone);
      const order = await load();
      const { members, missing } = await contentsOf(services, order, caller, share, request.client.gone);
      let forgetting: Promise<void> | undefined;
      const open = (id: string): Promise<Representation> =>
        services.open(id, request).catch(async (error: unknown) => {
          if ('folder' in order && error instanceof Refusal && error.status === 404)
            await (forgetting ??= forgetMissing(services, members));
          throw error;
        });
      const archive = await archiveOf(members, open);
      return { order, fileCount: members.length, missing, archive, release: share.release };
    } catch (error) {
      share.release();
      throw error;
    }
  }

  async function stream(call: Call, caller: Caller): Promise<Reply> {
    return zipReply(await prepare(call, caller, () => readOrder(call.request)));
  }

  /** The files are checked now as well as later, since a browser shows nobody why a download failed. */
  async function link(call: Call, caller: Caller): Promise<Reply> {
    const { order, fileCount, missing, archive, release } = await prepare(call, caller, () =>
      readOrder(call.request),
    );
    const { query, expiresAt } = await links.make(order, caller).finally(release);
    return jsonReply(201, {
      url: `${call.baseUrl}${DOWNLOAD_PATH}?${query}`,
      expires: new Date(expiresAt * 1000).toISOString(),
      count: fileCount,
      size: archive.length,
      ...(missing.count > 0 && { missing }),
    });
  }

  async function download(call: Call): Promise<Reply> {
    const { caller, load } = links.follow(call.query);
    return zipReply(await prepare(call, caller, load));
  }

  return [
    { method: 'POST', path: '/api/zip', scope: 'read', handle: stream },
    { method: 'POST', path: '/api/zip/links', scope: 'read', handle: link },
    { method: 'GET', path: DOWNLOAD_PATH, scope: 'none', handle: download },
  ];
}

function zipReply({ order, missing, archive, release }: Zip): Reply {
  const name = order.name ?? (('folder' in order && baseName(order.folder)) || 'files');
  const headers = {
    'Content-Type': 'application/zip',
    'Content-Disposition': contentDisposition(safeSegment(name.replace(/(?:\.zip)?$/i, '.zip'))),
    'Content-Length': String(archive.length),
    ...(missing.count > 0 && { 'X-Missing-Files': String(missing.count) }),
    // Or nginx would copy the whole zip to its disk for a slow client.
    'X-Accel-Buffering': 'no',
  };
  // The name goes before the length, as it does for a file.
  const reply = uncachedReply(200, headers);
  return { ...reply, headers: { ...headers, ...reply.headers }, body: [archive], release };
}
