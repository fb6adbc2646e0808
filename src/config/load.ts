import fs from 'node:fs';
import path from 'node:path';
import { overlap } from './addresses.js';
import { readAntiSteal } from './anti-steal.js';
import { readCgroupLimits, type CgroupLimits } from './cgroup.js';
import { readCacheControl, readClientRules } from './clients.js';
import { readCluster } from './cluster.js';
import type { ClusterRules, Config, ListenAddress } from './config.js';
import { readContentTypes } from './content-types.js';
import { readGroups, readUrlRules } from './groups.js';
import { emptyIni, type Ini, readIni } from './ini.js';
import { readJwtKeys } from './jwt.js';
import { warnOfIgnoredTokenChecks } from './module-files.js';
import { readApi } from './opt-in/read-api.js';
import { readS3 } from './opt-in/read-s3.js';
import { readThumbnails } from './opt-in/read-thumbnails.js';
import { ConfigError, Problems } from './problems.js';
import { Settings } from './settings.js';
import { readSizing } from './sizing.js';
import { environmentEntries, flagEntries, type Values } from './overrides.js';
import { readTls } from './tls.js';
import { isNginxConf, reportUnusedLines } from './unused.js';

export const USUAL_CONFIG_FILES: readonly string[] = ['/etc/fdfs/mod_fastdfs.conf', '/etc/fdfs/storage.conf'];

/** Where settings come from, in rising order of rank. Any of them may be absent. */
interface ConfigInputs {
  readonly file?: string;
  readonly env?: Values;
  /** By setting key, such as `edge.listen`. */
  readonly overrides?: Values;
  /** For commands that do not serve, whose user may not be allowed to read the private key. */
  readonly skipsTlsFiles?: boolean;
}

export interface LoadedConfig {
  readonly config: Config;
  readonly warnings: string[];
}

export function findConfigFile(): string | undefined {
  return USUAL_CONFIG_FILES.find((file) => fs.existsSync(file));
}

/** Reads and checks the configuration, without touching the network. Throws a `ConfigError` naming every problem. */
export function loadConfig(inputs: ConfigInputs = {}, cgroup = readCgroupLimits()): LoadedConfig {
  const { result, warnings } = read(inputs, (settings, ini) => {
    const config = assemble(settings, ini.sections, cgroup);
    if (![config, ...config.groups].some(({ antiSteal }) => antiSteal))
      warnOfIgnoredTokenChecks(ini, settings);
    return { ...config, tls: inputs.skipsTlsFiles ? undefined : readTls(settings) };
  });
  return { config: result, warnings };
}

/** For commands that only talk to the cluster, and so need no store on this machine. */
export function loadClusterRules(inputs: ConfigInputs): ClusterRules {
  return read(inputs, (settings) => readCluster(settings, [{ port: 0 }])).result;
}

function read<T>(
  { file, env = {}, overrides = {} }: ConfigInputs,
  build: (settings: Settings, ini: Ini) => T,
): { result: T; warnings: string[] } {
  const problems = new Problems();
  const origin = file === undefined ? undefined : path.resolve(file);
  const ini = origin ? readIni(origin, problems) : emptyIni();
  if (!ini) throw problems.toError();
  if (isNginxConf(ini)) {
    const command = `fdfs-edge migrate ${origin} -c ${USUAL_CONFIG_FILES[0]} --out edge.conf`;
    throw new ConfigError([`${origin}: this is nginx's configuration. To carry it over, run: ${command}`]);
  }

  const entries = [...ini.global, ...environmentEntries(env, problems), ...flagEntries(overrides, problems)];
  const { directory } = ini;
  const settings = new Settings({ origin: origin ?? 'no configuration file', entries }, directory, problems);
  reportUnusedLines(
    ini,
    settings.isInvalid('group_count') ? Infinity : settings.get('group_count'),
    problems,
  );

  const result = build(settings, ini);
  settings.checkUnused();
  if (problems.hasErrors) throw problems.toError();
  return { result, warnings: problems.warnings };
}

function readListen(settings: Settings): ListenAddress[] {
  const plain = settings.get('edge.listen') ?? [{ port: settings.get('http.server_port') }];
  const secure = settings.get('edge.tls.listen') ?? [];
  if (plain.length + secure.length === 0 && !settings.isInvalid('edge.tls.listen'))
    settings.error('edge.listen', 'nothing would be served, since edge.tls.listen is not set');
  if (secure.some((address) => plain.some((other) => overlap(address, other))))
    settings.error('edge.tls.listen', 'plain HTTP has that port; set edge.listen to another, or to none');
  return [...plain, ...secure];
}

function assemble(settings: Settings, sections: Ini['sections'], cgroup: CgroupLimits): Config {
  const listen = readListen(settings);
  const groups = readGroups(settings, sections);
  const [antiSteal, jwtKeys, accessLog] = [
    readAntiSteal(settings),
    readJwtKeys(settings),
    settings.get('edge.access_log'),
  ];
  const logFile = settings.get('log_filename');
  const s3 = readS3(settings, groups);
  if (jwtKeys.length > 0 && !antiSteal && !s3?.antiSteal && !groups.some((group) => group.antiSteal)) {
    settings.warn(
      'http.anti_steal.check_token',
      'EVERY FILE IS PUBLIC: the edge.jwt keys apply only where this is true',
    );
  }
  // A site's file may have been left at this level, at which the module says little.
  if (settings.get('log_level') === 'debug')
    settings.warn(
      'log_level',
      'every request is logged, which costs CPU and disk; info logs what goes wrong',
    );
  const [thumbnails, api] = [readThumbnails(settings, groups), readApi(settings, groups)];
  const sizing = readSizing(settings, cgroup, { thumbnails: Boolean(thumbnails), api: Boolean(api) });
  return {
    listen,
    adminListen: settings.get('edge.admin_listen') ?? [],
    workers: sizing.workers,
    fastLane: settings.get('edge.fast_lane'),
    sendfile: settings.get('edge.sendfile'),
    groups,
    antiSteal,
    jwtKeys,
    referers: settings.get('edge.referers'),
    corsOrigins: settings.get('edge.cors.origins') ?? [],
    trustedProxies: settings.get('edge.trusted_proxies') ?? [],
    clients: readClientRules(settings, listen),
    rewrites: settings.get('edge.rewrite') ?? [],
    urls: readUrlRules(settings, groups),
    responses: {
      contentTypes: readContentTypes(settings),
      defaultContentType: settings.get('http.default_content_type'),
      charset: settings.get('edge.charset'),
      limitRate: settings.get('edge.limit_rate') || undefined,
      cacheControl: readCacheControl(settings),
      appenderCacheControl: settings.get('edge.appender_cache_control'),
      headers: settings.get('edge.response_header') ?? [],
      accelRedirect: settings.get('edge.accel_redirect'),
      sandbox: settings.get('edge.sandbox'),
      moduleStatuses: settings.get('edge.module_statuses'),
      multiRange: settings.get('http.multi_range.enabled'),
      maxRanges: settings.get('edge.max_ranges'),
      flvExtension: settings.get('flv_support') ? settings.get('flv_extension') : undefined,
    },
    cache: {
      maxBytes: sizing.cacheBytes,
      maxFileBytes: settings.get('edge.cache_max_file_size'),
      maxCheckedBytes: settings.get('edge.crc_max_file_size'),
      maxOpenFiles: settings.get('edge.cache_open_files'),
    },
    limits: {
      maxHeadBytes: settings.get('edge.max_head_size'),
      headTimeoutMs: settings.get('edge.head_timeout'),
      idleTimeoutMs: settings.get('edge.idle_timeout'),
      sendTimeoutMs: settings.get('edge.send_timeout'),
    },
    cluster: readCluster(settings, listen),
    checkAlive: {
      uri: settings.get('http.check_alive_uri'),
      needsDaemon: settings.get('edge.check_alive_needs_daemon'),
      daemonHost: settings.get('edge.daemon_host'),
    },
    log: { level: settings.get('log_level'), file: logFile === 'stderr' ? undefined : logFile },
    accessLog: accessLog ? { file: accessLog, format: settings.get('edge.access_log_format') } : undefined,
    shutdown: {
      delayMs: settings.get('edge.shutdown_delay'),
      timeoutMs: settings.get('edge.shutdown_timeout'),
      drainMs: settings.get('edge.drain_timeout'),
    },
    pidFile: settings.get('edge.pid_file'),
    thumbnails: thumbnails && { ...thumbnails, cacheBytes: sizing.thumbnailCacheBytes },
    api,
    s3,
  };
}
