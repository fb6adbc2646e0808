import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { Group } from '../config.js';
import type { Settings } from '../settings.js';
import type { ApiRules } from './api.js';
import { checkOutsideStores } from './directory.js';

/** RFC 7518 §3.2. */
const MIN_SECRET_BYTES = 32;

export function readApi(settings: Settings, groups: readonly Group[]): ApiRules | undefined {
  const jwtSecret = settings.get('edge.api.jwt_secret');
  if (!jwtSecret) return undefined;
  if (jwtSecret.length < MIN_SECRET_BYTES)
    settings.warn(
      'edge.api.jwt_secret',
      `under ${MIN_SECRET_BYTES} bytes, it can be guessed from any one token`,
    );
  const backend = settings.get('edge.api.backend');
  const fault = settings.isInvalid('edge.api.backend') ? undefined : faultOf(backend, settings, groups);
  if (fault) settings.error('edge.api.backend', fault);
  else if (backend === 'hybrid' && !settings.entry('tracker_server'))
    settings.warn('edge.api.backend', 'without tracker_server, the API cannot reach FastDFS files');
  return {
    jwtSecret,
    backend,
    group: readGroup(backend, settings, groups),
    directory: readDirectory(backend, settings, groups),
    redisUrl: settings.get('edge.api.redis_url'),
    maxFileBytes: settings.get('edge.api.max_file_size'),
    spoolBytes: settings.get('edge.api.spool_size'),
    spoolBytesPerOwner: settings.get('edge.api.spool_size_per_owner'),
    resumesByName: settings.get('edge.api.resume_by_name'),
    uploadTtlMs: settings.get('edge.api.upload_ttl'),
    allowedExtensions: settings.get('edge.api.allowed_extensions'),
    deniedExtensions: settings.get('edge.api.denied_extensions') ?? [],
    publicUrl: settings.get('edge.api.public_url'),
    maxUploads: settings.get('edge.api.max_uploads'),
    maxUploadsPerOwner: settings.get('edge.api.max_uploads_per_owner'),
  };
}

function faultOf(
  backend: ApiRules['backend'],
  settings: Settings,
  groups: readonly Group[],
): string | undefined {
  const hasTracker = settings.get('tracker_server') !== undefined || settings.isInvalid('tracker_server');
  if (backend === 'fastdfs')
    return hasTracker ? undefined : 'uploads to FastDFS need tracker_server; with no FastDFS, choose local';
  if (backend !== 'local')
    return settings.entry('edge.s3.bucket')?.text || settings.entry('edge.s3.buckets')?.text
      ? undefined
      : 'it needs edge.s3.bucket or edge.s3.buckets, and the other edge.s3 settings';

  // A daemon would neither replicate nor count files that were written behind its back.
  if (hasTracker) return 'it is for a node with no FastDFS, but tracker_server is set; choose fastdfs';
  const daemons = groups
    .flatMap(({ storePaths }) => storePaths)
    .find((store) => fs.existsSync(path.join(store, 'data', '.data_init_flag')));
  return daemons && `${daemons} belongs to a storage daemon; choose fastdfs, or another store path`;
}

function readGroup(
  backend: ApiRules['backend'],
  settings: Settings,
  groups: readonly Group[],
): string | undefined {
  const group = settings.get('edge.api.group');
  // A URL that names no group can only mean this node's.
  const mustBeOurs = backend === 'fastdfs' && settings.get('url_have_group_name') === false;
  if (group && (mustBeOurs || backend === 'local') && !groups.some(({ name }) => name === group)) {
    const needer = mustBeOurs ? 'url_have_group_name = false' : 'the local backend';
    settings.error('edge.api.group', `${needer} needs a group that is stored on this node`);
  }
  return group ?? (mustBeOurs ? groups[0]?.name : undefined);
}

/** The default is not under base_path, which is often /tmp or a daemon's own directory. */
function readDirectory(backend: ApiRules['backend'], settings: Settings, groups: readonly Group[]): string {
  const given = settings.get('edge.api.directory');
  // The local backend owns its stores, and their catalogue should be moved and backed up with them.
  const ownStore = backend === 'local' ? groups[0]?.storePaths[0] : undefined;
  if (!given && ownStore) return path.join(ownStore, 'edge-api');
  const directory = given ?? path.resolve(stateHome(), 'api');
  // Commands such as `sign` run where nothing is stored.
  if (!settings.get('edge.allow_missing_stores'))
    checkOutsideStores(settings, 'edge.api.directory', directory, groups);
  return directory;
}

function stateHome(): string {
  const { STATE_DIRECTORY, XDG_STATE_HOME } = process.env;
  // systemd sets the first, and joins several with colons.
  return (
    STATE_DIRECTORY?.split(':')[0] ||
    path.join(XDG_STATE_HOME || path.join(os.homedir(), '.local', 'state'), 'fdfs-edge')
  );
}
