// A real SeaweedFS on loopback, with its telemetry off. SEAWEEDFS_BIN is the directory that holds `weed`.
import path from 'node:path';
import { signedHeaders } from '../../dist/s3/sign.js';
import { eventually, freePort } from './client.js';
import { launch } from './programs.js';
import { KEYS } from './s3.js';

const { SEAWEEDFS_BIN } = process.env;
export const NEEDS_SEAWEEDFS = { skip: !SEAWEEDFS_BIN && 'needs SEAWEEDFS_BIN' };

/** Gives the settings that reach it, and `send`, which goes round the product as another tool would. */
export async function startSeaweedFs(site, buckets) {
  const identity = {
    name: 'tests',
    credentials: [{ accessKey: KEYS.accessKey, secretKey: KEYS.secretKey }],
    actions: ['Admin', 'Read', 'Write', 'List'],
  };
  const config = site.write('weed/s3.json', JSON.stringify({ identities: [identity] }));
  const dir = path.dirname(config);
  const flags = {
    dir,
    ip: '127.0.0.1',
    'ip.bind': '127.0.0.1',
    'master.telemetry': false,
    'master.volumeSizeLimitMB': 64,
    'volume.max': 100,
    'filer.localSocket': path.join(dir, 'filer.sock'),
    s3: true,
    's3.config': config,
    's3.localSocket': path.join(dir, 's3.sock'),
    's3.port.iceberg': 0,
  };
  for (const part of ['master', 'volume', 'filer', 's3'])
    for (const port of ['port', 'port.grpc']) flags[`${part}.${port}`] = await freePort();
  const args = Object.entries(flags).map(([name, value]) => `-${name}=${value}`);
  const run = launch(site, path.join(SEAWEEDFS_BIN, 'weed'), ['server', ...args], { cwd: dir });

  const origin = `http://127.0.0.1:${flags['s3.port']}`;
  const send = (method, target, { body, headers } = {}) => {
    const all = { ...headers, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
    const signed = signedHeaders({ origin, region: KEYS.region }, KEYS, method, target, all);
    return fetch(origin + target, { method, headers: signed, body: body && Buffer.from(body) });
  };
  for (const bucket of buckets) {
    const isMade = async () => (await send('PUT', `/${bucket}`).catch(() => ({}))).ok;
    await eventually(isMade, () => `SeaweedFS start: ${run.stderr}`, 60_000);
  }
  return {
    send,
    settings: {
      'edge.s3.endpoint': origin,
      'edge.s3.region': KEYS.region,
      'edge.s3.access_key': KEYS.accessKey,
      'edge.s3.secret_key': KEYS.secretKey,
    },
  };
}
