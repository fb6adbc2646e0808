// s3rver on loopback, behind a front that checks what it does not: signatures, hashes and AWS's limits.
// The front also supplies If-Match, suffix ranges and aborts, which s3rver lacks, and plays faults.
import { createHash, createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import os from 'node:os';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import S3rver from 's3rver';
import { loadConfig } from '../../dist/config/load.js';
import { collect } from './client.js';

export const BUCKET = 'media';
export const KEYS = { accessKey: 'AKIDOFTHETESTS', secretKey: 'hush/hush+hush', region: 'eu-west-1' };

const digest = (algorithm, data, encoding = 'hex') => createHash(algorithm).update(data).digest(encoding);

/** AWS's UriEncode, byte by byte, of text that arrived encoded. */
const reencode = (sent) =>
  [...Buffer.from(decodeURIComponent(sent))]
    .map((byte) => {
      const character = String.fromCharCode(byte);
      return /[\w.~-]/.test(character) ? character : `%${byte.toString(16).toUpperCase().padStart(2, '0')}`;
    })
    .join('');

/** SigV4 as AWS documents it. It shares no code with the product or with aws4. */
export function signatureOf({ method, url, headers }, names, { secretKey, region }) {
  const [resource, query = ''] = url.split('?');
  const parameters = query
    .split('&')
    .filter(Boolean)
    .map((pair) => [...pair.split('='), ''].slice(0, 2).map(reencode))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const canonical = [
    method,
    // S3 reads a bare + in a path as a space.
    resource.replaceAll('+', ' ').split('/').map(reencode).join('/'),
    parameters.map((pair) => pair.join('=')).join('&'),
    ...names.map((name) => `${name}:${headers[name].trim().replace(/ +/g, ' ')}`),
    '',
    names.join(';'),
    headers['x-amz-content-sha256'],
  ].join('\n');
  const time = headers['x-amz-date'];
  const scope = [time.slice(0, 8), region, 's3', 'aws4_request'];
  const toSign = [
    'AWS4-HMAC-SHA256',
    time,
    scope.join('/'),
    digest('sha256', Buffer.from(canonical, 'latin1')),
  ];
  return [...scope, toSign.join('\n')]
    .reduce((key, text) => createHmac('sha256', key).update(text).digest(), `AWS4${secretKey}`)
    .toString('hex');
}

/** The status, code and further fields with which AWS would refuse a request. */
function objectionTo(request, keys) {
  const { headers, body } = request;
  const [, accessKey, region, list = '', signature] =
    /^AWS4-HMAC-SHA256 Credential=(.+?)\/\d{8}\/(.+?)\/s3\/aws4_request, ?SignedHeaders=(.+?), ?Signature=(\w+)$/.exec(
      headers.authorization,
    ) ?? [];
  const names = list.split(';');
  const mustBeSigned = Object.keys(headers).filter((name) => /^(host$|content-type$|x-amz-)/.test(name));
  const echo = `<AWSAccessKeyId>${accessKey}</AWSAccessKeyId><SignatureProvided>${signature}</SignatureProvided>`;
  if (!mustBeSigned.every((name) => names.includes(name))) return [403, 'AccessDenied'];
  if (accessKey !== keys.accessKey) return [403, 'InvalidAccessKeyId', echo];
  const token = headers['x-amz-security-token'];
  if (token !== keys.sessionToken) return [400, 'ExpiredToken', `<Token-0>${token}</Token-0>`];
  if (region !== KEYS.region) return [400, 'AuthorizationHeaderMalformed', `<Region>${KEYS.region}</Region>`];
  if (signature !== signatureOf(request, names, keys)) return [403, 'SignatureDoesNotMatch', echo];
  if (headers['x-amz-content-sha256'] !== digest('sha256', body)) return [400, 'XAmzContentSHA256Mismatch'];
  if (body.length > 0 && headers['content-md5'] !== digest('md5', body, 'base64')) return [400, 'BadDigest'];
  if (request.method === 'PUT' && !headers['content-length']) return [411, 'MissingContentLength'];
  const metadata = Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-'));
  return metadata.flat().join('').length > 2048 ? [400, 'MetadataTooLarge'] : undefined;
}

/** A fault that answers with one of S3's errors. */
export const errorAnswer =
  (status, code, fields = '', headers = {}) =>
  (response) =>
    response
      .writeHead(status, { 'content-type': 'application/xml', 'x-amz-request-id': 'R1', ...headers })
      .end(
        `<?xml version="1.0"?>\n<Error><Code>${code}</Code><Message>So &amp; so</Message>${fields}</Error>`,
      );

export const hangUp = (response) => response.destroy();

/** A fault that sends the true head and the first `length` bytes, and then does `then`. */
export const cutAfter =
  (length, then = hangUp) =>
  async (response, answer) => {
    const { status, headers, body } = await answer();
    response.writeHead(status, headers).write(body.subarray(0, length), () => then(response));
  };

export async function listenOnLoopback(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return server.address().port;
}

export async function startS3(t, { tls, buckets = [BUCKET] } = {}) {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'fdfs-edge-s3-'));
  t.teardown(() => fs.rmSync(directory, { recursive: true, force: true }));
  const s3rver = new S3rver({
    directory,
    silent: true,
    vhostBuckets: false,
    configureBuckets: buckets.map((name) => ({ name })),
  });
  await s3rver.configureBuckets();
  const port = await listenOnLoopback(t, http.createServer(s3rver.callback()));

  const behind = async (method, target, headers, body) => {
    const request = http.request({ host: '127.0.0.1', port, method, path: target, headers, agent: false });
    return collect((await once(request.end(body), 'response'))[0]);
  };
  const targetOf = (key, bucket = BUCKET) => `/${bucket}/${key.split('/').map(encodeURIComponent).join('/')}`;
  const faults = [];

  /** What AWS would answer: a response, or the arguments of `errorAnswer`. */
  async function answerTo({ method, url, headers: sent, body }) {
    const { host, ...headers } = sent;
    delete headers.authorization;
    delete headers['x-amz-security-token'];
    const target = host.startsWith(`${BUCKET}.`) ? `/${BUCKET}${url}` : url;
    const query = new URLSearchParams(url.split('?')[1]);
    const parts = s3.unfinished.get(query.get('uploadId'));
    if (query.has('uploadId') && !parts) return [404, 'NoSuchUpload'];
    if (parts && method === 'PUT') parts[query.get('partNumber') - 1] = body.length;
    if (parts && method === 'POST' && parts.slice(0, -1).some((size) => size < 5 * 2 ** 20))
      return [400, 'EntityTooSmall'];
    if (parts && method !== 'PUT') s3.unfinished.delete(query.get('uploadId'));
    if (parts && method === 'DELETE') return { status: 204, headers: {}, body: '' };

    const etag = headers['if-match'] ?? headers['x-amz-copy-source-if-match'];
    const suffix = /^bytes=-(\d+)$/.exec(headers.range)?.[1];
    const now = (etag || suffix) && (await behind('HEAD', target));
    if (etag && now.status === 200 && etag !== now.headers.etag) return [412, 'PreconditionFailed'];
    if (suffix) headers.range = `bytes=${Math.max(0, now.headers['content-length'] - suffix)}-`;

    const answer = await behind(method, target, headers, body);
    const uploadId = query.has('uploads') && /<UploadId>(\w+)/.exec(answer.body)?.[1];
    if (uploadId) s3.unfinished.set(uploadId, []);
    delete answer.headers.connection;
    return answer;
  }

  async function serve(incoming, response) {
    const { method, url, headers } = incoming;
    const request = { method, url, headers, body: await buffer(incoming) };
    s3.requests.push({ method, url, headers, size: request.body.length });
    s3.answering++;
    response.on('close', () => s3.answering--);

    const objection = objectionTo(request, s3.accepted);
    const at = objection ? -1 : faults.findIndex(({ when }) => when.test(`${method} ${url}`));
    if (at >= 0) return faults.splice(at, 1)[0].act(response, () => answerTo(request));
    const answer = objection ?? (await answerTo(request));
    if (Array.isArray(answer)) errorAnswer(...answer)(response);
    else response.writeHead(answer.status, answer.headers).end(answer.body);
  }

  const front = (tls ? https : http)
    .createServer({ ...tls }, (request, response) => serve(request, response).catch(() => response.destroy()))
    .on('connection', () => s3.connections++);
  const s3 = {
    /** The only keys that it takes. */
    accepted: KEYS,
    /** Since the last `reset()`. */
    requests: [],
    connections: 0,
    /** Responses that have neither ended nor been hung up on. */
    answering: 0,
    /** The sizes of the parts of each multipart upload that was neither completed nor aborted. */
    unfinished: new Map(),
    settings: {
      'edge.s3.endpoint': `${tls ? 'https' : 'http'}://127.0.0.1:${await listenOnLoopback(t, front)}`,
      'edge.s3.bucket': BUCKET,
      'edge.s3.region': KEYS.region,
      'edge.s3.access_key': KEYS.accessKey,
      'edge.s3.secret_key': KEYS.secretKey,
    },
    rules: (more) => rulesFor({ ...s3.settings, ...more }),
    /** Each of `acts` answers one request whose `METHOD URL` matches. It can call for the true answer. */
    fail: (when, ...acts) => faults.push(...acts.map((act) => ({ when, act }))),
    reset() {
      s3.requests.length = faults.length = s3.connections = 0;
    },
    /** Each request as `METHOD` or `METHOD RANGE`. */
    asked: () => s3.requests.map(({ method, headers }) => `${method} ${headers.range ?? ''}`.trim()),
    // These three go round the product and the front, as another tool would.
    async put(key, data = randomBytes(3000), headers = {}, bucket = BUCKET) {
      const { status, headers: answered } = await behind(
        'PUT',
        targetOf(key, bucket),
        headers,
        Buffer.from(data),
      );
      if (status !== 200) throw new Error(`s3rver answered ${status} for ${key}`);
      return { key, data: Buffer.from(data), etag: answered.etag };
    },
    get: (key) => behind('GET', targetOf(key)),
    keys: async () => (await s3rver.store.listObjects(BUCKET, {})).objects.map(({ key }) => key),
  };
  return s3;
}

export function rulesFor(settings) {
  const all = { store_path_count: 0, 'edge.s3.public': true, ...settings };
  const overrides = Object.fromEntries(Object.entries(all).map(([key, value]) => [key, String(value)]));
  return loadConfig({ overrides }).config.s3;
}
