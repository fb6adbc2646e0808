import { parseStorageIds, type StorageId } from '../fastdfs/storage-ids.js';
import { readCertificates } from './certificates.js';
import { isTls, ownPortOf, type ClusterRules, type ListenAddress } from './config.js';
import { describeFailure, readText } from './files.js';
import type { Settings } from './settings.js';

export function readCluster(settings: Settings, listen: readonly ListenAddress[]): ClusterRules {
  const connectTimeoutMs = settings.get('connect_timeout');
  const networkTimeoutMs = settings.get('network_timeout');
  const parametersFromTracker = settings.get('load_fdfs_parameters_from_tracker');
  // With parameters from the tracker, the file's value applies only until a tracker answers.
  const syncDelayMs = settings[parametersFromTracker ? 'getOrDefault' : 'get']('storage_sync_file_max_delay');
  // Each section has a port of its own, and trackers give those of other groups.
  const storagePort =
    settings[settings.get('group_count') > 0 ? 'getOrDefault' : 'get']('storage_server_port');
  const cluster: ClusterRules = {
    trackers: settings.get('tracker_server') ?? [],
    connectTimeoutMs,
    networkTimeoutMs,
    parametersFromTracker,
    syncDelaySeconds: Math.round(syncDelayMs / 1000),
    storageIds: readStorageIds(settings),
    storagePort,
    extensionLength: settings.get('edge.extension_length'),
    responseMode: settings.get('response_mode'),
    fallback: settings.get('edge.fallback'),
    peers: settings.get('edge.peers') ?? [],
    ...readPeerService(settings, listen),
    peerHost: settings.get('edge.peer_host'),
    peerCa: readCertificates(settings, 'edge.peer_ca_file'),
    addressMap: settings.get('edge.address_map') ?? new Map(),
    fetchTimeoutMs: settings.get('edge.fetch_timeout') ?? connectTimeoutMs + 2 * networkTimeoutMs,
    maxFetches: settings.get('edge.max_fetches'),
  };

  const hasMembers = cluster.trackers.length + cluster.peers.length + cluster.storageIds.length > 0;
  const knowsPeerPort = cluster.peerPort !== undefined || listen.some((address) => 'port' in address);
  if (hasMembers && !knowsPeerPort && !settings.isInvalid('edge.peer_port')) {
    settings.error(
      'edge.listen',
      'a Unix socket does not tell where other nodes serve HTTP; set edge.peer_port',
    );
  }
  const hasOnlyTls = listen.some(isTls) && !listen.some(isPlainTcp);
  if (hasMembers && hasOnlyTls && cluster.peerScheme === 'http' && cluster.peerPort === undefined)
    settings.error(
      'edge.peer_scheme',
      'this node has no plain HTTP port to expect of others; set edge.peer_port',
    );
  if (hasMembers && hasOnlyTls && cluster.peerScheme === 'https' && !cluster.peerHost)
    settings.warn(
      'edge.peer_host',
      'other nodes are asked over HTTPS, so their certificates must name their addresses',
    );
  if (cluster.parametersFromTracker && cluster.trackers.length === 0) {
    settings.warn('load_fdfs_parameters_from_tracker', 'has no effect, because tracker_server is not set');
  }
  return cluster;
}

/** The peers' scheme and port. By default they are this node's own, and the port must be the one for that scheme. */
function readPeerService(
  settings: Settings,
  listen: readonly ListenAddress[],
): Pick<ClusterRules, 'peerScheme' | 'peerPort'> {
  const [peerPort, tlsPort] = [settings.get('edge.peer_port'), ownPortOf(listen.filter(isTls)) || undefined];
  const isTlsPort =
    peerPort === undefined ? listen.some(isTls) && !listen.some(isPlainTcp) : peerPort === tlsPort;
  const peerScheme =
    isTlsPort && !settings.entry('edge.peer_scheme')?.text ? 'https' : settings.get('edge.peer_scheme');
  return { peerScheme, peerPort: peerPort ?? (peerScheme === 'https' ? tlsPort : undefined) };
}

function isPlainTcp(address: ListenAddress): boolean {
  return 'port' in address && !isTls(address);
}

function readStorageIds(settings: Settings): StorageId[] {
  // With parameters from the tracker the module never opens this file, so a working site may lack it or have a bad one.
  const isOptional = settings.get('load_fdfs_parameters_from_tracker');
  if (!settings[isOptional ? 'getOrDefault' : 'get']('use_storage_id')) return [];
  const file = settings.get('storage_ids_filename');

  let text: string;
  try {
    text = readText(file);
  } catch (error) {
    if (!isOptional) {
      settings.error(
        'use_storage_id',
        `cannot read ${file} (storage_ids_filename): ${describeFailure(error)}`,
      );
    }
    return [];
  }

  const { ids, problems } = parseStorageIds(text);
  for (const { line, message } of problems) {
    settings.problems[isOptional ? 'warn' : 'error'](`${file}:${line}`, message);
  }
  if (!isOptional && ids.length + problems.length === 0) {
    settings.warn('use_storage_id', `${file} has no ids; copy it from a tracker`);
  }
  return ids;
}
