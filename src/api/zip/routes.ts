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
import { contentsOf, forgetMissing, type Contents } from './contents.js';
import { safeSegment } from './names.js';
import { readZipRequest, type ZipRequest } from './request.js';

const DOWNLOAD_PATH = '/api/zip/download';
/** Each file that is being read ahead watches for the client to leave. */
const MAX_ABORT_LISTENERS = 64;

interface Zip {
  readonly zipRequest: ZipRequest;
  readonly fileCount: number;
  readonly missing: Contents['missing'];
  readonly archive: ByteStream;
  readonly release: () => void;
}

export function zipRoutes(services: Services): Route[] {
  const capacity = new Capacity();
  const links = new Links(services);

  /** Does all that can fail before the first byte. The request is loaded only once there is room for it. */
  async function prepare({ request }: Call, caller: Caller, load: () => Promise<ZipRequest>): Promise<Zip> {
    const reservation = capacity.take();
    try {
      setMaxListeners(MAX_ABORT_LISTENERS, request.client.gone);
      const zipRequest = await load();
      const { zipFiles, missing } = await contentsOf(
        services,
        zipRequest,
        caller,
        reservation,
        request.client.gone,
      );
      let forgetting: Promise<void> | undefined;
      const open = (id: string): Promise<Representation> =>
        services.open(id, request).catch(async (error: unknown) => {
          if ('folder' in zipRequest && error instanceof Refusal && error.status === 404)
            await (forgetting ??= forgetMissing(services, zipFiles));
          throw error;
        });
      const archive = await archiveOf(zipFiles, open);
      return { zipRequest, fileCount: zipFiles.length, missing, archive, release: reservation.release };
    } catch (error) {
      reservation.release();
      throw error;
    }
  }

  async function stream(call: Call, caller: Caller): Promise<Reply> {
    return zipReply(await prepare(call, caller, () => readZipRequest(call.request)));
  }

  /** The files are checked now as well as later, since a browser shows nobody why a download failed. */
  async function link(call: Call, caller: Caller): Promise<Reply> {
    const { zipRequest, fileCount, missing, archive, release } = await prepare(call, caller, () =>
      readZipRequest(call.request),
    );
    const { query, expiresAt } = await links.make(zipRequest, caller).finally(release);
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

function zipReply({ zipRequest, missing, archive, release }: Zip): Reply {
  const name = zipRequest.name ?? (('folder' in zipRequest && baseName(zipRequest.folder)) || 'files');
  const headers = {
    'Content-Type': 'application/zip',
    'Content-Disposition': contentDisposition(safeSegment(name.replace(/(?:\.zip)?$/i, '.zip'))),
    'Content-Length': String(archive.length),
    ...(missing.count > 0 && { 'X-Missing-Files': String(missing.count) }),
    // Otherwise nginx would copy the whole zip to its disk for a slow client.
    'X-Accel-Buffering': 'no',
  };
  // The name goes before the length, as it does for a file.
  const reply = uncachedReply(200, headers);
  return { ...reply, headers: { ...headers, ...reply.headers }, body: [archive], release };
}
